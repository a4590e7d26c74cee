import type { Block } from '../media/block.js';
import type { Medium } from '../media/medium.js';
import { assert } from '../util/assert.js';
import type { LogRecord } from './records.js';
import type { Segments } from './segments.js';
import type { FileTree } from './tree.js';

/** What a log keeps up to date. */
export interface LogState {
  readonly medium: Medium;
  readonly segments: Segments;
  readonly tree: FileTree;
}

/** What a replay found amiss. */
export interface Findings {
  /** The places at which records are lost. */
  gaps: number;
  /** The last page was not whole, and was taken for the work of a cut. */
  tornEnd: boolean;
  /** The last writer closed the volume. Missing where the layout cannot say. */
  sealed?: boolean;
}

/** Hears each record of a replay, and the block on the chip that holds it. */
export type RecordListener = (record: LogRecord, block: number) => void;

/**
 * The log of one layout: Inferno's with its sweeps, or a journal with checkpoints. Each asserts the order
 * of calls that is given here.
 */
export interface Log extends LogState {
  readonly findings: Findings;

  /**
   * The first write of a mount. It rewrites the last records, which a cut may have torn, so that every later
   * mount reads what this one did.
   */
  resume(): Promise<void>;
  /** How much inline data fits in the log page that is being filled. */
  inlineRoom(muid: string): number;
  /** Applies records to the tree, all or none. They reach flash together, at the latest on `flush`. */
  append(records: readonly LogRecord[]): Promise<void>;
  /**
   * Makes the records durable. `announce` writes even if there are none, for a log that must tell the next
   * mount of a block that was just taken.
   */
  flush(announce?: boolean): Promise<void>;
  /** Whether every record that the tree has taken is on flash. */
  readonly flushed: boolean;
  /** Whether a `flush` should come before the next block is taken. */
  readonly wantsFlush: boolean;
  /** The last write of a mount, after a flush. */
  seal(): Promise<void>;
  /** The last write of a format, after a flush. */
  endFormat(): Promise<void>;

  /** Whether the log has grown enough to slow a mount. */
  readonly isDue: boolean;
  /** The free blocks that a step of compaction needs. */
  readonly compactionBlocks: number;
  /** One bounded step of compaction, after a flush. */
  compact(): Promise<void>;
  /** Compacts until nothing that is obsolete now is left. */
  compactAll(): Promise<void>;
  /** Whether the log needs a block, whatever data in it is live. */
  holds(block: Block): boolean;
  /** Whether a block that the mount found empty stays so, however a torn end of the log reads later. */
  isAbandoned(block: Block): boolean;
  /** Makes the log let go of a block, after a flush. */
  vacate(block: Block): Promise<void>;

  /** The blocks that it holds now. */
  readonly blocks: number;
  /** The most that the entries and extents are thought to take once it is compacted, in bytes. */
  readonly metadata: number;
  /** For so many bytes of entries and extents: the most blocks that it holds once compacted. */
  footprint(metadata: number): number;
  /** The same for the free blocks that it needs to go on and to compact. */
  headroom(metadata: number, entries: number): number;
}

/** Once a block is released it may be erased at any time, so no later record may point into it. */
export function assertNamesNoFreeBlock(records: readonly LogRecord[]): void {
  for (const record of records) {
    if (record.type !== 'write' || record.inline) continue;
    assert(record.segment.block || record.segment.inLog, 'a record names only blocks that are in use');
  }
}

/** What the tree is charged for the log. It does not depend on how the files' bytes have been moved about. */
export function billedMetadata({ tree, segments }: Pick<LogState, 'tree' | 'segments'>): number {
  return tree.entryCost + segments.ledger.total.metadata;
}

/** What the tree costs in the log, with every extent at its full price. */
export function metadataOf({ tree, segments }: Pick<LogState, 'tree' | 'segments'>): number {
  return tree.entryCost + segments.extentCost;
}
