import { createReadStream } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { LogfsError } from '../../../hal/errors.js';
import type { EccName } from '../../tools/binary/ecc-name.js';
import { readBinary } from '../../tools/binary/read.js';
import type { BinaryReport } from '../../tools/binary/span.js';
import { writeBinary } from '../../tools/binary/write.js';
import { listBlocks } from '../../tools/chip/raw-block.js';
import { writeOutput } from '../boot/host-files.js';
import { hostPath } from '../shared/host-paths.js';
import type { Io } from '../shared/io.js';
import { counted, escapeControls, listSome } from '../shared/output.js';
import { checkInput, checkOutput, type JobFlags, printReport, runChipJob } from './job.js';

export interface BinaryFlags extends JobFlags {
  readonly offset: number;
  readonly ecc?: EccName;
  readonly skipBadBlocks?: boolean;
}

export async function write(
  io: Io,
  dev: string,
  file: string,
  flags: BinaryFlags & { force?: boolean },
): Promise<void> {
  const { offset, ecc, skipBadBlocks, force } = flags;
  checkInput(file, dev, flags, 'write DEV FILE');
  const report = await runChipJob(io, dev, flags, (options) =>
    writeBinary(dev, chunksOf(io, file), { ...options, offset, ecc, skipBadBlocks, force }),
  );
  await printReport(io, flags, report, describe(dev, 'wrote and verified', report));
}

export async function read(
  io: Io,
  dev: string,
  file: string,
  flags: BinaryFlags & { length: number },
): Promise<void> {
  const { offset, length, ecc, skipBadBlocks } = flags;
  checkOutput(file, dev, flags);
  const { data, ...report } = await runChipJob(
    io,
    dev,
    flags,
    (options) => readBinary(dev, { ...options, offset, length, ecc, skipBadBlocks }),
    file,
  );
  await writeOutput(io, file, dev, data);
  if (file !== '-') await printReport(io, flags, report, describe(dev, 'read', report));
}

/** The bytes of a file, or of standard input, which Ctrl-C does not wait for. */
export async function* chunksOf(io: Io, file: string): AsyncGenerator<Buffer> {
  const signal = io.catchInterrupt();
  const path = file === '-' ? undefined : hostPath(file);
  try {
    yield* addAbortSignal(signal, path === undefined ? io.stdin : createReadStream(path));
  } catch (error) {
    if (signal.aborted) throw signal.reason;
    throw error instanceof LogfsError ? error : Object.assign(error as Error, { path });
  }
}

function describe(
  dev: string,
  done: string,
  { length, blocks, skipped, correctedBits }: BinaryReport,
): string[] {
  return [
    `${escapeControls(dev)}: ${done} ${counted(length, 'byte')}${blocks.length > 0 ? ` in ${listBlocks(blocks)}` : ''}`,
    ...(skipped.length > 0 ? [`bad, and passed over: ${listSome(skipped)}`] : []),
    ...(correctedBits > 0 ? [`flipped, and within reach of the ECC: ${counted(correctedBits, 'bit')}`] : []),
  ];
}
