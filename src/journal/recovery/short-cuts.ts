import type { Block } from '../../media/block.js';
import { OPENING_COPIES } from '../anchor.js';
import type { ContestedClose } from '../append/contested-close.js';
import type { ShortCuts } from '../append/short-cuts.js';
import { isGap } from '../chain.js';
import type { StoredFrame } from '../frame.js';
import { isOfLaterMount } from '../skip.js';
import type { Recovery } from './recovery.js';

// docs/format-journaled.md has the proofs, under "Short mounts".

/** A mount that starts afresh erases the least worn free block first, and the next one if that fails. */
const FIRST_TO_BE_ERASED = 2;

/** `unsettled` are the frames that a mount would write again in a new block. */
export function findShortCuts(recovery: Recovery, unsettled: readonly StoredFrame[]): ShortCuts {
  const seal = unsettled.length === 1 && isCleanClose(recovery, unsettled[0]) ? unsettled[0] : undefined;
  return {
    seal: seal && canWake(recovery, seal) ? seal : undefined,
    planned: firmPlan(recovery),
    anchor: seal && untouchedAnchorPage(recovery),
  };
}

/** `kept` are the log blocks that stay in use. */
export function findContestedClose(recovery: Recovery, kept: readonly Block[]): ContestedClose | undefined {
  const { medium, history, lastAnchor } = recovery;
  if (!medium.reprograms || !lastAnchor?.traits?.closing || history.nextSerial > lastAnchor.proven + 1)
    return undefined;
  const rivals = medium.pool
    .inUse('log')
    .filter((block) => block.sequence >= lastAnchor.nextSequence && !kept.includes(block));
  return rivals.length > 0 ? { witness: lastAnchor.block.physical, rivals } : undefined;
}

/** Whether the log ends with the seal that the last anchor announces, where its writer put it. */
function isCleanClose({ history, lastAnchor, falseStarts }: Recovery, last: StoredFrame): boolean {
  const log = history.logBlocks.find(({ block }) => block === last.block);
  return (
    lastAnchor?.traits?.closing === true &&
    last.seals &&
    last.serial === lastAnchor.proven &&
    last.block.sequence < lastAnchor.nextSequence &&
    log?.frames.at(-1) === last &&
    !log.endsTorn &&
    !history.links.some(isGap) &&
    falseStarts.length === 0
  );
}

/** Whether no block is newer than the seal, and none that was can have been erased since. */
function canWake({ medium }: Recovery, seal: StoredFrame): boolean {
  const { size, count } = medium.pages('log');
  const page = Math.floor(seal.offset / size);
  return (
    medium.reprograms &&
    medium.nextSequence === seal.nextSequence &&
    medium.pool.freeCount > 1 &&
    page > 0 &&
    page + Math.ceil(seal.bytes.length / size) < count
  );
}

/** Whether every later mount reads this anchor or a later one, or else scans. */
function isFirm({ medium, history, lastAnchor }: Recovery): boolean {
  if (!lastAnchor?.traits || history.nextSerial <= lastAnchor.proven) return false;
  if (lastAnchor.page < OPENING_COPIES) return true;
  // Only a frame of its own writer proves it whole.
  return history.links.some(
    (link) =>
      !isGap(link) &&
      link.serial === lastAnchor.proven &&
      !isOfLaterMount(link, lastAnchor, medium.parameters),
  );
}

function firmPlan(recovery: Recovery): ShortCuts['planned'] {
  const { medium, history, unwritten } = recovery;
  const areFree = unwritten.every(
    ({ physical, sequence }) =>
      medium.pool.state(physical) === 'dirty' && (history.table.get(physical)?.sequence ?? 0) <= sequence,
  );
  const areDistinct = new Set(unwritten.map(({ physical }) => physical)).size === unwritten.length;
  return isFirm(recovery) && areFree && areDistinct ? unwritten : [];
}

/** Gives nothing if a mount that was cut before it left a trace may have begun to erase the block. */
function untouchedAnchorPage({ medium, lastAnchor }: Recovery): ShortCuts['anchor'] {
  if (!lastAnchor) return undefined;
  const { pool } = medium;
  const { block, page } = lastAnchor;
  const isSafe = medium.anchored
    ? pool.owner(block.physical) === block && !pool.lacksAnchorSpare
    : pool.state(block.physical) === 'dirty' &&
      pool.inUse('log').every(({ sequence }) => sequence < lastAnchor.nextSequence) &&
      !pool.leastWorn('dirty', FIRST_TO_BE_ERASED).includes(block.physical);
  return isSafe ? { block, page: page + 1 } : undefined;
}
