import { LogfsError } from '../../../hal/errors.js';
import { describeGeometry } from '../../../hal/geometry.js';
import { largestSafeRelease } from '../../boot/placement.js';
import { layoutOf } from '../../media/layouts.js';
import { type FormatOptions, formatAndClose } from '../../volume/format.js';
import type { Volume } from '../../volume/volume.js';
import { readBlockList } from '../shared/block-list.js';
import { deviceOptions, isSimulated } from '../shared/device.js';
import { asPartOfCall, asWrongCall } from '../shared/failure.js';
import { heedInterrupt } from '../shared/interrupt.js';
import type { Io } from '../shared/io.js';
import { counted, escapeControls, formatBytes, note, printLines } from '../shared/output.js';
import { withProgress } from '../shared/progress.js';
import { Filling, type FromFlags } from './format-source.js';
import { spaceOf } from './info.js';

export interface FormatFlags extends FromFlags {
  readonly blocks?: number;
  readonly eccBits?: number;
  readonly writeUnit?: number;
  readonly force?: boolean;
}

interface Outcome {
  readonly summary: string;
  /** A line on how large a release the boot partition can update safely, if any. */
  readonly room: readonly string[];
}

export async function formatDevice(io: Io, dev: string, flags: FormatFlags): Promise<void> {
  const opening = deviceOptions(io, dev, flags);
  const { blocks, bootSize, eccBits, writeUnit, force, chip = flags.geometry } = flags;
  if (chip) asPartOfCall(() => layoutOf(chip.geometry));
  const listBadBlocks = await readBlockList(io, flags.badBlocks);
  const options = { ...opening, blocks, bootSize, eccBits, writeUnit, force, listBadBlocks };
  const tree = await Filling.scan(io, dev, flags);
  const { summary, room } = await build(io, dev, options, tree).finally(() => tree?.close());
  await printLines(io, [`${escapeControls(dev)}: ${summary}`, ...(bootSize === undefined ? [] : room)]);
  if (isSimulated(dev)) note(io, 'a simulated chip ends with the run: format an image to keep a volume');
}

async function build(io: Io, dev: string, options: FormatOptions, tree?: Filling): Promise<Outcome> {
  const signal = io.catchInterrupt();
  // The bar gives erasing and filling a half each.
  const share = tree ? 50 : 100;
  try {
    return await withProgress(io, { label: 'formatting', unit: 'percent' }, (report) =>
      formatAndClose(
        dev,
        {
          ...options,
          heed: heedInterrupt(io),
          onProgress: (done, total) => report((share * done) / total, 100),
          expectedBytes: tree?.bytes,
          checkAhead: tree && ((files) => tree.check(files)),
          async populate(files): Promise<void> {
            await tree?.store(files, {
              signal,
              onProgress: (done, total) => report(share + (share * done) / total, 100),
            });
          },
        },
        summarize,
      ),
    );
  } catch (error) {
    if (!signal.aborted || error !== signal.reason)
      throw asWrongCall(tree ? await tree.explain(error) : error, 'give a shape', 'leave out the coding');
    throw new LogfsError('ENOVOLUME', 'interrupted, so the new volume was not made: format again');
  }
}

async function summarize(volume: Volume): Promise<Outcome> {
  const { layout, geometry, badBlocks, firstBlock, blocks } = await volume.info();
  const { usedBytes, freeBytes } = await spaceOf(volume);
  const parts = [
    `${layout} on ${describeGeometry(geometry)}`,
    ...(blocks < geometry.blocks ? [`blocks ${firstBlock} to ${firstBlock + blocks - 1}`] : []),
    `boot partition of ${formatBytes(volume.boot.size)}`,
    `${formatBytes(usedBytes)} used`,
    `${formatBytes(freeBytes)} free`,
  ];
  const release = largestSafeRelease(volume.boot.blocks);
  const size = `${counted(release, 'block')} (${formatBytes(release * volume.boot.blockSize)})`;
  return {
    summary: [...parts, ...(badBlocks.length > 0 ? [`bad blocks: ${badBlocks.length}`] : [])].join(', '),
    room:
      release > 0
        ? [`a safe update has room for a release of ${size}: it needs two releases and 3 blocks`]
        : [],
  };
}
