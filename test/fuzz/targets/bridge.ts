import { VirtualBoard } from '../../../boards/virtual/board.js';
import { encodeFrame, type Frame, FrameReader, KIND } from '../../../drivers/serial/frame.js';
import { type Carrier, memoryLines } from '../../../drivers/serial/line.js';
import { openBridge } from '../../../drivers/serial/serial-flash.js';
import type { Random } from '../../../hal/random.js';
import { chipOnBus } from '../../drivers/onfi/rig.js';
import { mutate } from '../mutate.js';
import { inSimulatedTime } from '../simulated-time.js';
import type { Target, Trial } from '../target.js';
import { drive } from './drive.js';

function mutateFrame(random: Random, frame: Frame): Frame[] {
  const withPayload = [{ ...frame, payload: mutate(random, frame.payload) }];
  return random.pick([
    ...new Array(6).fill(withPayload),
    [{ ...frame, kind: random.pick(Object.values(KIND)) }],
    [{ ...frame, flags: random.below(256) }],
    [{ ...frame, sequence: frame.sequence + random.pick([-1, 1, 2, 0x8000]) }, frame],
    [
      {
        ...frame,
        payload: Buffer.concat([Buffer.of(random.below(8), random.below(256), 0, 0), random.bytes(9)]),
      },
    ],
    [frame, frame],
    [],
  ]);
}

/** Changes some frames, and gives each its right CRC. */
function forger({ random, note }: Trial): Carrier {
  const reader = new FrameReader();
  const share = random.pick([0.02, 0.05, 0.3]);
  return (bytes, deliver) => {
    for (const frame of reader.push(bytes) as Frame[]) {
      const isForged = random.chance(share);
      if (isForged) note('forged');
      for (const sent of isForged ? mutateFrame(random, frame) : [frame])
        queueMicrotask(() => deliver(encodeFrame(sent)));
    }
  };
}

/** A true host and a true board, one of which hears lies from the other. */
function bridgeTarget(name: string, direction: 'toHost' | 'toBoard'): Target {
  return {
    name,
    quick: 20,
    reaches: ['used', 'refused'],
    trial: (trial) =>
      inSimulatedTime(async () => {
        const lines = memoryLines({ [direction]: forger(trial) });
        const crashes: Error[] = [];
        lines.board.stream.on('error', (error) => crashes.push(error));
        const board = new VirtualBoard(lines.board, chipOnBus().bus);
        await openBridge(lines.host)
          .then((flash) => drive(flash, trial))
          .finally(async () => {
            await board.close();
            if (crashes.length > 0) throw new Error('the board crashed', { cause: crashes[0] });
          });
      }),
  };
}

export const BRIDGE_HOST = bridgeTarget('bridge-host', 'toHost');
export const BRIDGE_BOARD = bridgeTarget('bridge-board', 'toBoard');
