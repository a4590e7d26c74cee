import { type FlashReport, flashImage } from '../../tools/chip/flash.js';
import { listBlocks } from '../../tools/chip/raw-block.js';
import type { Io } from '../shared/io.js';
import { counted, escapeControls, listSome } from '../shared/output.js';
import { checkInput, type JobFlags, printReport, runChipJob } from './job.js';

export interface FlashFlags extends JobFlags {
  readonly force?: boolean;
  readonly raw?: boolean;
  readonly grow?: boolean;
  readonly dataAtMarks?: boolean;
}

export async function flash(io: Io, image: string, dev: string, flags: FlashFlags): Promise<void> {
  const { force, raw, grow, dataAtMarks } = flags;
  checkInput(image, dev, flags, 'the image comes first, and then the chip, as in flash IMAGE DEV');
  const report = await runChipJob(io, dev, flags, (options) =>
    flashImage(image === '-' ? io.stdin : image, dev, { ...options, force, raw, grow, dataAtMarks }),
  );
  await printReport(io, flags, report, describe(dev, report));
}

function describe(dev: string, report: FlashReport): string[] {
  const { geometry, volume, moves, kept, markedInImage, badBlocks, flippedBits } = report;
  const blocks = counted(moves.length, 'block');
  const what = !volume
    ? `${blocks} byte for byte`
    : moves.length > 0
      ? `the volume and ${blocks} around it`
      : 'the volume';
  const lines = [`${escapeControls(dev)}: wrote and verified ${what}`];
  if (volume && volume.firstBlock + volume.blocks < geometry.blocks && kept.length + moves.length === 0)
    lines.push(
      `the volume ends at block ${volume.firstBlock + volume.blocks - 1} of ${geometry.blocks}: --grow gives it the rest`,
    );
  if (kept.length > 0) lines.push(`blank in the image, and kept as on the chip: ${listBlocks(kept)}`);
  if (badBlocks.length > 0) lines.push(`bad on the chip, and not used: ${listSome(badBlocks)}`);
  if (markedInImage.length > 0)
    lines.push(`marked bad in the image, and left out: ${listSome(markedInImage)}`);
  if (flippedBits > 0) lines.push(`flipped, and within reach of the ECC: ${counted(flippedBits, 'bit')}`);
  return [...lines, ...describeShifts(moves)];
}

/** One line for each run of blocks that moved together. */
function describeShifts(moves: FlashReport['moves']): string[] {
  const runs: { from: number; to: number; count: number }[] = [];
  for (const { from, to } of moves.filter((move) => move.from !== move.to)) {
    const last = runs.at(-1);
    if (last && last.from + last.count === from && last.to + last.count === to) last.count++;
    else runs.push({ from, to, count: 1 });
  }
  return runs.map(({ from, to, count }) => {
    const range = (first: number): string =>
      count === 1 ? `block ${first}` : `blocks ${first}-${first + count - 1}`;
    return `displaced: the image's ${range(from)} went to ${range(to)}`;
  });
}
