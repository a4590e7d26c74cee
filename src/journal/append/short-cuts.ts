import type { Block } from '../../media/block.js';
import type { StoredFrame } from '../frame.js';

/** What a mount has proved that it may use of the last one's work, so that it need not erase blocks of its own. */
export interface ShortCuts {
  /** The seal after which the log can go on, in the same block. */
  readonly seal?: StoredFrame;
  /** Unwritten log blocks that the anchor lists, so that using them needs no new anchor. */
  readonly planned: readonly Block[];
  /** The block of anchors, and its first page that no program has touched. */
  readonly anchor?: { readonly block: Block; readonly page: number };
}
