import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { serveChipOnPort } from '../../../boards/virtual/serve.js';
import {
  type Served,
  serveProgrammerOnPort,
  serveProgrammerOnTcp,
} from '../../../boards/virtual/serve-programmer.js';
import { createImage } from '../../../drivers/image/index.js';
import { openPort } from '../../../drivers/serial/port.js';
import { parseTcpAddress, type TcpAddress } from '../../../drivers/serprog/device-name.js';
import { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { arrayShapeOf, simulateSpiChip } from '../../../drivers/sim/spi/index.js';
import { markBytes } from '../../../hal/bad-block-mark.js';
import type { Chip } from '../../../hal/chips.js';
import { LogfsError } from '../../../hal/errors.js';
import type { Flash } from '../../../hal/flash.js';
import { describeGeometry } from '../../../hal/geometry.js';
import { SPI_CHIPS } from '../../../hal/spi-chips.js';
import { isLoopback, parseAddress } from '../../ninep/address.js';
import { openChip } from '../../tools/chip/job.js';
import { using } from '../../util/using.js';
import { readBlockList } from '../shared/block-list.js';
import type { DeviceFlags } from '../shared/device.js';
import { asPartOfCall, describeError, UsageError } from '../shared/failure.js';
import type { Io } from '../shared/io.js';
import { escapeControls, note, printLines } from '../shared/output.js';

export interface BoardFlags extends Pick<DeviceFlags, 'chip' | 'geometry' | 'baud'> {
  readonly image?: string;
  readonly badBlocks?: string;
}

const NO_CHIP = { transfer: async (): Promise<void> => {}, close: async (): Promise<void> => {} };

/** Answers until Ctrl-C, which is its normal end, or until the port goes. */
export async function runBoard(io: Io, port: string, flags: BoardFlags): Promise<void> {
  const path = port.replace(/^(?:serial|serprog):/i, '');
  const { chip = flags.geometry, baud } = flags;
  const spiName = SPI_CHIPS.find(({ name }) => name === chip?.name)?.name;
  if (!spiName && chip?.geometry.spareSize === 0) {
    throw new UsageError(
      `${chip.name} is NOR, and a board carries NAND or a SPI part by name, such as W25Q128JV`,
    );
  }
  const address = listeningAddress(path, spiName !== undefined);
  const serve = async (array: Flash): Promise<Served> => {
    if (!spiName) {
      const board = await serveChipOnPort(path, array, { baud });
      return { name: path, closed: board.closed, close: () => board.close() };
    }
    const model = simulateSpiChip(array, spiName);
    const onRefusal = (error: unknown): void => note(io, `refused a transfer: ${describeError(error)}`);
    return address
      ? serveProgrammerOnTcp(address, model, { onRefusal })
      : serveProgrammerOnPort(path, model, { onRefusal, baud });
  };
  const interrupt = io.catchInterrupt();
  // A mistyped port leaves no image behind.
  const checkPort = async (): Promise<void> =>
    (await (address ? serveProgrammerOnTcp(address, NO_CHIP) : openPort(path))).close();
  const shape = chip && spiName ? arrayShapeOf(chip) : chip;
  await using(await openArray(io, shape, flags, checkPort), async (array) => {
    await using(await serve(array), async ({ name, closed }) => {
      const chipName = spiName ?? array.traits?.name ?? describeGeometry(array.geometry);
      const kind = spiName ? 'a serprog programmer' : 'a board';
      await printLines(io, [escapeControls(`${kind} with the chip ${chipName} answers on ${name}`)]);
      if (!interrupt.aborted) await Promise.race([closed, once(interrupt, 'abort')]);
    });
    if (!interrupt.aborted) throw new LogfsError('ENODEV', `${path} has gone`);
  });
}

/** Gives undefined for a serial port. */
function listeningAddress(text: string, isSpi: boolean): TcpAddress | undefined {
  const given = asPartOfCall(() => parseTcpAddress(text));
  if (!given || existsSync(text)) return undefined;
  if (!isSpi) throw new UsageError('only a programmer answers over TCP: give a SPI chip, or a serial port');
  const address = parseAddress(text);
  if ('path' in address || !isLoopback(address.host)) {
    throw new UsageError(
      `${given.host} is not a loopback address, and whoever reaches a programmer can erase its chip`,
    );
  }
  return address;
}

async function openArray(
  io: Io,
  chip: Chip | undefined,
  flags: BoardFlags,
  checkPort: () => Promise<void>,
): Promise<Flash> {
  const { image, badBlocks: list } = flags;
  if (image === '') throw new UsageError('--image needs the name of a file');
  if (image !== undefined && existsSync(image)) {
    if (list !== undefined) throw new UsageError(`--bad-blocks is for a new chip, and ${image} exists`);
    return openChip(image, { chip });
  }
  if (!chip) throw new UsageError('the board needs a chip: give --chip or --geometry');
  if (list !== undefined && chip.geometry.spareSize === 0)
    throw new UsageError('--bad-blocks is for NAND: NOR has no marks');
  const badBlocks = (await readBlockList(io, list))?.(chip.geometry) ?? [];
  if (image === undefined) return new SimulatedFlash(chip, { badBlocks });
  await checkPort();
  const draft = await createImage(image, chip);
  const { column } = markBytes(chip.geometry);
  for (const block of badBlocks)
    await draft.program({ block, page: 0, pages: 1, column, length: 1 }, Uint8Array.of(0));
  await draft.commit();
  return openChip(image, { chip });
}
