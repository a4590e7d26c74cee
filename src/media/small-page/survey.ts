import { LogfsError } from '../../../hal/errors.js';
import type { Flash } from '../../../hal/flash.js';
import { countFrom } from '../../util/count.js';
import { blocksOf, type Parameters } from '../block.js';
import { mapOverlapped, readSpare } from '../raw.js';
import { decodeSpare, NO_PATH, PARAMETER_PAGES, SPARE_SIZE, type Spare } from './spare.js';

/** The spare areas of a block's first and last page. */
export interface Ends {
  readonly first: Spare;
  readonly last: Spare;
}

/** The sanity check passes at once after this many valid blocks in a row, or with a tenth invalid. */
const CONVINCING_RUN = 10;
const INVALID_SHARE = 0.1;

export function survey(flash: Flash): Promise<Ends[]> {
  const { blocks, pagesPerBlock } = flash.geometry;
  return mapOverlapped(blocksOf({ firstBlock: 0, blocks }), async (physical) => {
    const [first, last] = await Promise.all([
      readSpare(flash, physical, 0),
      readSpare(flash, physical, pagesPerBlock - 1),
    ]);
    return { first: decodeSpare(first), last: decodeSpare(last) };
  });
}

export function isUnused(spare: Spare): boolean {
  return spare.tag === 'free' && spare.path === NO_PATH;
}

/** Those of a block's pages that have been programmed. */
export async function readUsedSpares(flash: Flash, physical: number): Promise<Spare[]> {
  const pages = flash.geometry.pagesPerBlock;
  const bytes = await readSpare(flash, physical, 0, { pages });
  return countFrom(0, pages)
    .map((page) => decodeSpare(bytes, page * SPARE_SIZE))
    .filter((spare) => !isUnused(spare));
}

export function isMarkedBad({ first, last }: Ends): boolean {
  return first.markedBad || last.markedBad;
}

/** Marking begins at the first page. If a cut has torn that mark, it may not show at the next mount. */
export function isHalfMarked({ first, last }: Ends): boolean {
  return (
    first.markedBad && !last.markedBad && first.eraseCount !== undefined && (first.tag ?? 'free') !== 'free'
  );
}

/**
 * Whether a format has been here. A cut may have spoilt one end of the block. Other data mostly looks marked, and
 * now and then like the magic with a flip, so beside a mark only a flawless one counts.
 */
export function hasMagic({ first, last }: Ends): boolean {
  return [first, last].some(
    ({ tag, eraseCount, markedBad, corrected }) =>
      tag !== undefined && eraseCount !== undefined && !(markedBad && corrected > 0),
  );
}

export function looksLikeBoot(ends: Ends): boolean {
  return ends.first.tag === 'boot' && ends.first.eraseCount !== undefined && !isMarkedBad(ends);
}

/** What the first four pages of a boot block say of its volume. */
export async function readParameters(
  flash: Flash,
  physical: number,
): Promise<{ parameters: Parameters; corrected: boolean } | undefined> {
  const bytes = await readSpare(flash, physical, 0, { pages: 4 });
  const spares = [0, 1, 2, 3].map((page) => decodeSpare(bytes, page * SPARE_SIZE));
  if (spares.some((spare) => spare.tag !== 'boot' || spare.eraseCount === undefined)) return undefined;
  const parameters = {
    firstBlock: spares[PARAMETER_PAGES.firstBlock].path,
    blocks: spares[PARAMETER_PAGES.blocks].path,
    bootBlocks: spares[PARAMETER_PAGES.bootBlocks].path,
  };
  const { blocks, bootBlocks } = parameters;
  if (bootBlocks < 1 || bootBlocks >= blocks) return undefined;
  return { parameters, corrected: spares.some((spare) => spare.corrected > 0) };
}

export function isSane(ends: readonly Ends[], { firstBlock, blocks }: Parameters): boolean {
  let valid = 0;
  let invalid = 0;
  for (const block of ends.slice(firstBlock, firstBlock + blocks)) {
    if (isMarkedBad(block) || block.first.erased) continue;
    if (block.first.tag && block.first.eraseCount !== undefined) valid++;
    else if (!block.first.mayBeTorn) invalid++;
    if (valid === CONVINCING_RUN && invalid === 0) return true;
  }
  // One damaged block must not hide a volume, however small.
  return invalid <= 1 || invalid < valid * INVALID_SHARE;
}

export function missingBootBlock(index: number): LogfsError {
  return new LogfsError('ENOVOLUME', `boot block ${index} is missing`, { remedy: 'format or repair' });
}
