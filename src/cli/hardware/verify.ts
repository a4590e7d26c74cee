import { LogfsError } from '../../../hal/errors.js';
import { verifyBinary } from '../../tools/binary/verify.js';
import { verifyImage } from '../../tools/chip/verify.js';
import { UsageError } from '../shared/failure.js';
import type { Io } from '../shared/io.js';
import { counted, escapeControls } from '../shared/output.js';
import { type BinaryFlags, chunksOf } from './binary.js';
import { checkInput, printReport, runChipJob } from './job.js';

export interface VerifyFlags extends Partial<BinaryFlags> {
  readonly raw?: boolean;
  readonly dataAtMarks?: boolean;
}

export async function verify(io: Io, image: string, dev: string, flags: VerifyFlags): Promise<void> {
  const { offset, ecc, skipBadBlocks, raw, dataAtMarks } = flags;
  checkInput(image, dev, flags, 'verify IMAGE DEV');
  if (offset === undefined && (ecc || skipBadBlocks))
    throw new UsageError('--ecc and --skip-bad-blocks are for a plain binary: give its --offset');
  const report = await runChipJob(io, dev, flags, (options) =>
    offset === undefined
      ? verifyImage(image === '-' ? io.stdin : image, dev, { ...options, raw, dataAtMarks })
      : verifyBinary(dev, chunksOf(io, image), { ...options, offset, ecc, skipBadBlocks }),
  );
  const { same, flippedBits } = report;
  const flips =
    flippedBits > 0 ? [`flipped, and within reach of the ECC: ${counted(flippedBits, 'bit')}`] : [];
  await printReport(io, flags, report, same ? [escapeControls(`${dev} matches ${image}`), ...flips] : []);
  if (!same) throw new LogfsError('EIO', `${dev} does not match ${image}: ${report.difference}`);
}
