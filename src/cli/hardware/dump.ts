import { describeGeometry } from '../../../hal/geometry.js';
import { dumpChip } from '../../tools/chip/dump.js';
import { UsageError } from '../shared/failure.js';
import type { Io } from '../shared/io.js';
import { counted, escapeControls, formatBytes, listSome, note, print } from '../shared/output.js';
import { checkOutput, type JobFlags, printReport, runChipJob } from './job.js';

export interface DumpFlags extends JobFlags {
  readonly blocks?: number;
  readonly once?: boolean;
  readonly resume?: boolean;
  readonly force?: boolean;
}

export async function dump(io: Io, dev: string, image: string, flags: DumpFlags): Promise<void> {
  const { firstBlock, blocks, once, resume, force } = flags;
  checkOutput(image, dev, flags);
  if (image === '-' && resume) throw new UsageError('--resume needs a file, not standard output');
  let hasBegun = false;
  const report = await runChipJob(
    io,
    dev,
    flags,
    (options) =>
      dumpChip(dev, image === '-' ? (raw) => print(io, raw) : image, {
        ...{ ...options, firstBlock, blocks, once, resume, force },
        onProgress(...progress) {
          hasBegun = true;
          return options.onProgress?.(...progress);
        },
      }),
    image,
  ).catch((error: unknown) => {
    if (error instanceof Error && hasBegun && image !== '-')
      error.message += ' (--resume goes on after what was read)';
    throw error;
  });

  const { geometry, unstable } = report;
  if (unstable.length > 0) {
    const places = listSome(unstable.map(({ block, page }) => `block ${block} page ${page}`));
    note(
      io,
      `${counted(unstable.length, 'page')} read differently twice, and got the majority of three reads: ${places}`,
    );
  }
  if (image === '-') return;
  const last = report.firstBlock + report.blocks - 1;
  const part = report.blocks < geometry.blocks ? `blocks ${report.firstBlock} to ${last} of ` : '';
  const size = formatBytes(report.bytes);
  await printReport(io, flags, report, [
    `${escapeControls(image)}: ${part}${describeGeometry(geometry)}, ${size}`,
  ]);
}
