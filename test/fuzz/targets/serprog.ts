import type { Carrier } from '../../../drivers/serial/line.js';
import { LogfsError } from '../../../hal/errors.js';
import { throughProgrammer } from '../../drivers/serprog/rig.js';
import { spiChip } from '../../drivers/spi/rig.js';
import { mutate, mutateInPlace } from '../mutate.js';
import { inSimulatedTime } from '../simulated-time.js';
import type { Target, Trial } from '../target.js';
import { drive } from './drive.js';

/** Changes a few writes. Half of those keep their length and their first byte, and so stay in step. */
function forger({ random, note }: Trial): Carrier {
  const share = random.pick([0.01, 0.03, 0.1]);
  return (bytes, deliver) => {
    let sent: Uint8Array = Buffer.from(bytes);
    if (random.chance(share)) {
      note('forged');
      if (random.chance(0.5)) sent = mutate(random, sent);
      else mutateInPlace(random, sent.subarray(1));
    }
    queueMicrotask(() => deliver(sent));
  };
}

/** A true host and a true programmer, one of which hears lies from the other. */
function serprogTarget(name: string, direction: 'toHost' | 'toBoard'): Target {
  return {
    name,
    quick: 20,
    reaches: ['used', 'refused'],
    trial: (trial) =>
      inSimulatedTime(async () => {
        const { model } = spiChip(trial.random.pick(['W25Q16JV', 'W25Q256JV', 'W25N01GV']));
        const refusals: unknown[] = [];
        const onRefusal = (error: unknown) => refusals.push(error);
        await throughProgrammer(model, { [direction]: forger(trial), onRefusal, timeoutMs: 200 })
          .then((flash) => drive(flash, trial))
          .finally(() => {
            const crash = refusals.find((error) => !(error instanceof LogfsError));
            if (crash) throw crash;
          });
      }),
  };
}

export const SERPROG_HOST = serprogTarget('serprog-host', 'toHost');
export const SERPROG_PROGRAMMER = serprogTarget('serprog-programmer', 'toBoard');
