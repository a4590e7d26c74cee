import { hasCode } from '../../../hal/errors.js';
import type { Flash } from '../../../hal/flash.js';
import { readSpare } from '../raw.js';
import { decodeSpare, encodeSpare, PAGE_SIZE, SPARE_SIZE, type Spare } from './spare.js';
import { type Ends, isMarkedBad } from './survey.js';

// A volume exists while it has all of its boot blocks, but a cut can leave the first that a format erases, or the
// last that it writes, damaged and yet there. So during both steps there is a tombstone: a block that says that
// there is no volume. To Inferno and to the readers of 0.1.0, it is a copy of a boot block that was never finished.

/** No boot block has this path, and it is far from all ones, which a torn page tends to. */
const TOMBSTONE = 0x2aaaaaa;
const DISTANCE_PAGE = 2;

const says = ({ tag, path }: Spare): boolean => tag === 'boot' && path === TOMBSTONE;

export function looksLikeTombstone(ends: Ends): boolean {
  return says(ends.first) && !isMarkedBad(ends);
}

/**
 * It counts only with its second page. If that is torn, the first is whole, so a mount that takes the volume to
 * be there erases the block before it writes anything else.
 */
export async function isTombstone(flash: Flash, physical: number, ends: Ends): Promise<boolean> {
  return looksLikeTombstone(ends) && says(decodeSpare(await readSpare(flash, physical, 1)));
}

/** Whether a format from the chip's first block was under way, so that whatever is there now is its own doing. */
export async function wasFormattingFromStart(flash: Flash, chip: readonly Ends[]): Promise<boolean> {
  for (const [physical, ends] of chip.entries()) {
    if (!(await isTombstone(flash, physical, ends))) continue;
    const { tag, path, corrected } = decodeSpare(await readSpare(flash, physical, DISTANCE_PAGE));
    if (tag === 'boot' && path === physical && corrected === 0) return true;
  }
  return false;
}

/** In a block that was just erased, `distance` from the new volume's first. Gives false if the block fails. */
export async function setTombstone(
  flash: Flash,
  block: number,
  distance: number,
  eraseCount: number,
): Promise<boolean> {
  try {
    for (let page = 0; page <= DISTANCE_PAGE; page++) {
      const spare = encodeSpare('boot', page === DISTANCE_PAGE ? distance : TOMBSTONE, eraseCount);
      await flash.program({ block, page, pages: 1, column: PAGE_SIZE, length: SPARE_SIZE }, spare);
      await flash.sync();
    }
    return true;
  } catch (error) {
    if (!hasCode(error, 'EBADBLOCK')) throw error;
    return false;
  }
}
