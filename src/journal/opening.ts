// A mount opens its log block with a copy of the last frame, which may be torn. Files may then point at inline data in
// that copy, so no later mount may lose sight of it. It would if it copied the next frame alone and that frame then
// faded: the first copy would look like a torn attempt. So a copy with records is followed by two frames. The first
// is bare, and is repeated only together with the copy. Once the second is begun, the first cannot fade.

import type { Region } from '../media/block.js';
import { type Batch, EMPTY_BATCH } from './append/frame-maker.js';
import { type BlockFrames, hasRecords, RECORDS_AT, type StoredFrame } from './frame.js';
import { isOfLaterMount } from './skip.js';

/** The last has few notes, so that all three frames fit in the smallest block. */
const AFTER_RECORDS: readonly Batch[] = [
  { ...EMPTY_BATCH, mostNotes: 0 },
  { ...EMPTY_BATCH, mostNotes: 24 },
];

/** The new frames that must follow the copies of `repeated`. */
export function framesAfter(repeated: readonly StoredFrame[]): readonly Batch[] {
  return repeated.some(hasRecords) ? AFTER_RECORDS.slice(repeated.length - 1) : [];
}

/**
 * Whether a block's frames are a copy with records and the bare frame alone. Its writer got no further, so nothing points
 * there. Release 0.1.0 went on after two frames, but its second always has notes.
 */
export function isUnfinishedOpening(frames: readonly StoredFrame[], region: Region): boolean {
  const [copy, bare] = frames;
  return (
    frames.length === 2 &&
    copy.offset === RECORDS_AT &&
    hasRecords(copy) &&
    !hasRecords(bare) &&
    bare.notes.length === 0 &&
    isOfLaterMount(bare, copy, region)
  );
}

/**
 * Leaves out each unfinished opening that a later mount has passed over: one that did not see its bare frame, and went on
 * from a frame after the original. That mount took the block for free, so it may be half erased.
 */
export function withoutPassedOver(blocks: readonly BlockFrames[], region: Region): BlockFrames[] {
  return blocks.filter(({ frames }, index) => {
    if (!isUnfinishedOpening(frames, region)) return true;
    const { serial, nextSequence } = frames[1];
    return !blocks
      .slice(index + 1)
      .some(
        ({ frames: [first, second] }) =>
          second && first.serial === serial && first.nextSequence < nextSequence,
      );
  });
}
