import type { Block } from '../../media/block.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';

/** A close that a later mount may still take for the end of the log, but for the tags of some free log blocks. */
export interface ContestedClose {
  /** The block with the closing anchor. */
  readonly witness: number;
  /** Mounts began these after the close. A torn erase could hide one from a mount that wakes, and not from the next. */
  readonly rivals: readonly Block[];
}

/** One to settle the log in, and one in case that fails. */
const ENOUGH_BLOCKS = 2;

/**
 * Sees to it that no rival is erased while the close stands. It takes the rivals out of the free blocks, and gives
 * them, for the caller to release once the log is settled. Only if that leaves too few does it erase the closing anchor
 * instead: torn, that erase could pass unseen, and a later mount would add to the block.
 */
export async function guardRivals(
  medium: TaggedMedium,
  { witness, rivals }: ContestedClose,
): Promise<Block[]> {
  const { pool } = medium;
  const others = pool.leastWorn('dirty', ENOUGH_BLOCKS + 1).filter((physical) => physical !== witness);
  const hasEnough = others.length >= ENOUGH_BLOCKS;
  if (pool.isFree(witness)) {
    pool.set(witness, hasEnough ? 'held' : 'dirty');
    if (!hasEnough) await medium.eraseAhead(witness).then(() => medium.flash.sync());
  }
  if (hasEnough || pool.state(witness) === 'bad') {
    for (const block of rivals) if (pool.isFree(block.physical)) pool.set(block.physical, block);
  }
  return rivals.filter((block) => pool.owner(block.physical) === block);
}
