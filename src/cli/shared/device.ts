import { existsSync, realpathSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { parseSerprogName } from '../../../drivers/serprog/device-name.js';
import { type Chip, parseGeometry, resolveChip } from '../../../hal/chips.js';
import { errorAbout, hasCode, LogfsError } from '../../../hal/errors.js';
import { describeGeometry } from '../../../hal/geometry.js';
import { using } from '../../util/using.js';
import type { MountOptions } from '../../volume/mount.js';
import type { Volume } from '../../volume/volume.js';
import { asPartOfCall, describeError, UsageError } from './failure.js';
import { type HeedInterrupt, heedInterrupt } from './interrupt.js';
import type { Io } from './io.js';
import { integerBetween, parseInteger } from './numbers.js';
import { note } from './output.js';
import { addPowerOptions, type PowerFlags, powerFailSignal } from './power-fail.js';
import { sourceDate } from './source-date.js';

// Every run loads this file, so the file system is imported only when a device is opened.

export interface DeviceFlags extends PowerFlags {
  readonly chip?: Chip;
  readonly geometry?: Chip;
  readonly baud?: number;
  readonly firstBlock?: number;
}

const MOST_BAUD = 100_000_000;
const SERIAL_PORT = /^(?:\/dev\/(?:tty[^/]+|cu\.[^/]+|pts\/\d+|serial\/.+)|COM\d+)$/;

/** Adds a subcommand whose first argument is DEV, with the options that go with it. */
export function deviceCommand(parent: Command, name: string, description: string): Command {
  return addDeviceOptions(
    parent
      .command(name)
      .description(description)
      .argument('<dev>', 'an image, a disk, mtd:PARTITION, sim:CHIP, serial:PORT or serprog:PORT'),
  );
}

export function addDeviceOptions(command: Command): Command {
  return addChipOptions(command).option(
    '--first-block <n>',
    'the block where the volume starts',
    parseInteger,
  );
}

/** For commands that work on the raw chip, where no volume starts anywhere. */
export function addChipOptions(command: Command): Command {
  return addPowerOptions(addShapeAndRateOptions(command));
}

export function addShapeAndRateOptions(command: Command): Command {
  const geometry = new Option('--geometry <shape>', 'in place of --chip, such as 2048+64x64x1024')
    .argParser((text) => asPartOfCall(() => resolveChip(parseGeometry(text))))
    .conflicts('chip');
  return command
    .option('--chip <name>', 'the chip, where it cannot be detected; see "logfs chips"', parseChip)
    .addOption(geometry)
    .option('--baud <rate>', 'the speed of serial: or serprog: on a UART', integerBetween(1, MOST_BAUD));
}

/** Reads a chip's name, or a geometry. */
export function parseChip(text: string): Chip {
  return asPartOfCall(() => resolveChip(text));
}

/** What `mount`, `format`, `attach` and `openDevice` need of the call. It refuses a DEV that can name nothing. */
export function deviceOptions(io: Io, dev: string, flags: DeviceFlags): MountOptions {
  const chip = flags.chip ?? flags.geometry;
  checkDeviceName(dev, chip);
  const date = sourceDate(io);
  return {
    chip,
    baud: flags.baud,
    firstBlock: flags.firstBlock,
    powerFail: powerFailSignal(io, flags),
    clock: date && (() => date.getTime()),
    onWarning: (warning) => note(io, warning),
  };
}

function checkDeviceName(dev: string, chip?: Chip): void {
  if (dev === '') throw new UsageError('DEV is empty: name an image, a disk, sim:CHIP or serial:PORT');
  if (dev === '-') throw new UsageError('DEV cannot be a pipe: save the image to a file first');
  if (/^sim:\s*$/i.test(dev)) throw new UsageError('sim: needs a chip, as in sim:large');
  if (/^serial:\s*$/i.test(dev))
    throw new UsageError('serial: needs a port, as in serial:/dev/ttyACM0; "logfs ports" lists them');
  if (/^mtd:\s*$/i.test(dev))
    throw new UsageError('mtd: needs a partition, as in mtd:2; "logfs ports" lists them');
  if (/^serprog:/i.test(dev)) asPartOfCall(() => parseSerprogName(dev));
  if (isSerialPort(dev))
    throw new UsageError(
      `${dev} is a serial port: write serial:${dev}, or serprog:${dev} for a SPI programmer`,
    );
  if (isSimulated(dev)) {
    const { geometry } = parseChip(dev.slice('sim:'.length));
    if (chip && describeGeometry(chip.geometry) !== describeGeometry(geometry))
      throw new UsageError(`${dev} names its own chip: leave out --chip and --geometry`);
  }
}

/** By name, so that the port of a board that is unplugged is not taken for a new image. */
function isSerialPort(path: string): boolean {
  return SERIAL_PORT.test(path) || (existsSync(path) && SERIAL_PORT.test(realpathSync(path)));
}

export function isSimulated(dev: string): boolean {
  return /^sim:/i.test(dev);
}

/** Makes the library's refusal of a device name it, and say why the call may have missed a volume. */
export function explainDevice(
  dev: string,
  { firstBlock }: Pick<DeviceFlags, 'firstBlock'>,
  error: unknown,
): unknown {
  if (!(error instanceof LogfsError) || !hasCode(error, 'ENOVOLUME')) return error;
  if (isSimulated(dev)) {
    const remedy = `"logfs format flash.img --chip ${dev.slice('sim:'.length)}" makes an image that lasts`;
    return new LogfsError('ENOVOLUME', `${dev} is a blank chip in every run, so it has no volume: ${remedy}`);
  }
  if (error.message.includes(`${dev}: `)) return error;
  if (firstBlock === undefined) return errorAbout(dev, error);
  const problem = `${dev}: no volume starts at block ${firstBlock}`;
  return new LogfsError('ENOVOLUME', `${problem}: without --first-block, logfs looks for one`);
}

/** Mounts DEV for `work`, and closes it whatever happens. */
export async function withVolume<Result>(
  dev: string,
  options: MountOptions,
  work: (volume: Volume) => Promise<Result>,
): Promise<Result> {
  const { mount } = await import('../../volume/mount.js');
  const volume = await mount(dev, options).catch((error: unknown) => {
    throw explainDevice(dev, options, error);
  });
  return using(volume, work);
}

/** Never changes the device. With a damaged log `work` still gets every file, and the command then fails. */
export function readVolume<Result>(
  io: Io,
  dev: string,
  flags: DeviceFlags,
  work: (volume: Volume) => Promise<Result>,
): Promise<Result> {
  const options = { ...deviceOptions(io, dev, flags), readOnly: true, allowStale: true };
  return withVolume(dev, options, async (volume) => {
    const result = await work(volume).catch((error: unknown) => {
      // The damage may be why a file is missing.
      if (volume.damaged && error instanceof LogfsError) note(io, describeError(damagedLogOn(dev)));
      throw error;
    });
    if (volume.damaged) throw damagedLogOn(dev);
    return result;
  });
}

export function damagedLogOn(dev: string): LogfsError {
  return new LogfsError('EIO', `${dev}: the log is damaged, so changes may be missing`, { remedy: 'repair' });
}

/** Ctrl-C stops `work` where it next awaits `heed`, and the volume is then closed as usual. */
export function changeVolume<Result>(
  io: Io,
  dev: string,
  flags: DeviceFlags,
  work: (volume: Volume, heed: HeedInterrupt) => Promise<Result>,
): Promise<Result> {
  return withVolume(dev, deviceOptions(io, dev, flags), (volume) => work(volume, heedInterrupt(io)));
}
