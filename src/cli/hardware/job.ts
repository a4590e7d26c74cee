import { hasCode } from '../../../hal/errors.js';
import type { BadBlockOptions, ChipJobOptions } from '../../tools/chip/job.js';
import { isPath } from '../../volume/device.js';
import { readBlockList } from '../shared/block-list.js';
import { type DeviceFlags, deviceOptions } from '../shared/device.js';
import { asWrongCall, UsageError } from '../shared/failure.js';
import { checkNotSameFile } from '../shared/host-paths.js';
import type { Io } from '../shared/io.js';
import { printJson, printLines } from '../shared/output.js';
import { withStages } from './stages.js';

export interface JobFlags extends DeviceFlags {
  readonly badBlocks?: string;
  readonly json?: boolean;
}

/** Runs a job on a raw chip under its progress bars, until it ends or Ctrl-C is pressed. */
export async function runChipJob<Report>(
  io: Io,
  dev: string,
  flags: JobFlags,
  job: (options: ChipJobOptions & BadBlockOptions) => Promise<Report>,
  output?: string,
): Promise<Report> {
  const { chip, baud, powerFail, onWarning } = deviceOptions(io, dev, flags);
  const listBadBlocks = await readBlockList(io, flags.badBlocks);
  // A write to a pipe that nobody reads would never hear a signal that is caught, and it leaves nothing to clean up.
  const signal = output === '-' ? undefined : io.catchInterrupt();
  const options = { chip, baud, powerFail, onWarning, listBadBlocks, signal };
  return withStages(io, (onProgress) => job({ ...options, onProgress })).catch((error: unknown) => {
    throw hasCode(error, 'EINVAL') ? asWrongCall(error, 'give a shape') : error;
  });
}

export function printReport(
  io: Io,
  { json }: JobFlags,
  report: object,
  lines: readonly string[],
): Promise<void> {
  return json ? printJson(io, report) : printLines(io, lines);
}

/** Refuses a call whose file, which is to be read, is missing from it or is the device. */
export function checkInput(file: string, dev: string, { badBlocks }: JobFlags, usage: string): void {
  if (file === '') throw new UsageError('a path is empty: name a file, or - for standard input');
  if (!isPath(file)) throw new UsageError(`${file} is a device, where a file belongs: ${usage}`);
  if (file === '-' && badBlocks === '-')
    throw new UsageError('the file and the bad blocks cannot both come from standard input');
  checkNotSameFile(file, dev);
}

/** Refuses a call whose file, which is to be written, is missing from it or is the device. */
export function checkOutput(file: string, dev: string, { json }: JobFlags): void {
  if (file === '') throw new UsageError('a path is empty: name a file, or - for standard output');
  if (file === '-' && json) throw new UsageError('the bytes and the JSON cannot both go to standard output');
  checkNotSameFile(dev, file);
}
