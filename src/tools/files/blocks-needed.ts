import { type Chip, resolveChip } from '../../../hal/chips.js';
import { hasCode } from '../../../hal/errors.js';
import type { Flash } from '../../../hal/flash.js';
import { blockSize } from '../../../hal/geometry.js';
import type { Files } from '../../volume/files.js';
import { type FormatOptions, format } from '../../volume/format.js';
import { rehearseFormat } from '../../volume/formatting/rehearsal.js';
import { describeVolume } from '../../volume/info.js';
import { heeding } from '../heed.js';
import { checkTreeFits } from './fit.js';
import { bytesOf, type SourceTree } from './source-tree.js';

/** A volume needs about so many blocks, and one in so many, beside those of its files. */
const FIRST_STEP = 16;

/** What decides how much a new volume can take, apart from its number of blocks. */
export interface BlankVolume extends Pick<FormatOptions, 'firstBlock' | 'bootSize' | 'badBlocks'> {
  readonly chip: Chip;
}

export function blankLike({ mounted }: Files): BlankVolume {
  const { geometry, traits = {} } = mounted.device.flash;
  const { firstBlock, badBlocks } = describeVolume(mounted);
  return { chip: resolveChip({ geometry, traits }), firstBlock, bootSize: mounted.boot.size, badBlocks };
}

/**
 * The fewest blocks on which such a volume takes the tree, on a chip of its kind and any size. Its bad blocks
 * count where they fall among them. Gives `undefined` if no chip can be that large.
 */
export async function blocksNeeded(
  tree: SourceTree,
  volume: BlankVolume,
  signal?: AbortSignal,
): Promise<number | undefined> {
  const { chip, firstBlock = 0, bootSize, badBlocks = [] } = volume;
  const heed = heeding(signal);

  /** `undefined` where there is no such chip. */
  async function takes(blocks: number): Promise<boolean | undefined> {
    await heed();
    try {
      const geometry = { ...chip.geometry, blocks: Math.max(chip.geometry.blocks, firstBlock + blocks) };
      const standIn = blankChip(resolveChip({ geometry, traits: chip.traits }));
      const plan = { firstBlock, blocks, bootSize, badBlocks, force: true, marksEndsOnly: true };
      await rehearseFormat(
        (populate) => format(standIn, { ...plan, populate }),
        (files) => checkTreeFits(files, { ...tree, isHollow: false }, '/', {}),
      );
      return true;
    } catch (error) {
      if (hasCode(error, 'ENOSPC')) return false;
      if (hasCode(error, 'EINVAL', 'ENOTSUP')) return undefined;
      throw error;
    }
  }

  let tooFew = Math.floor(bytesOf(tree) / blockSize(chip.geometry));
  let step = FIRST_STEP + Math.ceil(tooFew / FIRST_STEP);
  let verdict = await takes(tooFew + step);
  for (; verdict === false; verdict = await takes(tooFew + step)) [tooFew, step] = [tooFew + step, 2 * step];
  let enough = tooFew + step;
  while (enough - tooFew > 1) {
    const middle = Math.floor((tooFew + enough) / 2);
    const taken = await takes(middle);
    if (taken === false) tooFew = middle;
    else [enough, verdict] = [middle, taken];
  }
  return verdict ? enough : undefined;
}

function blankChip({ geometry, traits }: Chip): Flash {
  const drop = async (): Promise<void> => {};
  const read = async (_: unknown, into: Uint8Array): Promise<void> => void into.fill(0xff);
  return { geometry, traits, read, program: drop, erase: drop, sync: drop, close: drop };
}
