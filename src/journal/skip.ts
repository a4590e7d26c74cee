import type { Region } from '../media/block.js';

/**
 * A cut may hide blocks that were opened after the last frame. There can be no more of them than the
 * volume has blocks, so a mount that skips twice as many sequence numbers reuses none that a record can name.
 */
export function sequenceGap({ blocks }: Region): number {
  return 2 * blocks;
}

interface Dated {
  readonly nextSequence: number;
}

/** Whether a later mount wrote `frame`, and not the one that wrote `before` just ahead of it. Only a mount skips. */
export function isOfLaterMount(frame: Dated, before: Dated, region: Region): boolean {
  return frame.nextSequence >= before.nextSequence + sequenceGap(region) / 2;
}
