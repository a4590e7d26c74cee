import { eraseBlocks } from '../../tools/chip/erase.js';
import type { Io } from '../shared/io.js';
import { counted, escapeControls, listSome } from '../shared/output.js';
import { type JobFlags, printReport, runChipJob } from './job.js';

export interface EraseFlags extends JobFlags {
  readonly blocks?: number;
  readonly force?: boolean;
}

export async function erase(io: Io, dev: string, flags: EraseFlags): Promise<void> {
  const { firstBlock, blocks, force } = flags;
  const report = await runChipJob(io, dev, flags, (options) =>
    eraseBlocks(dev, { ...options, firstBlock, blocks, force }),
  );
  const { badBlocks } = report;
  await printReport(io, flags, report, [
    `${escapeControls(dev)}: erased ${counted(report.blocks - badBlocks.length, 'block')} from block ${report.firstBlock}`,
    ...(badBlocks.length > 0 ? [`bad, and not erased: ${listSome(badBlocks)}`] : []),
  ]);
}
