import type { Place } from '../../../journal/append/log-writer.js';
import { isGap } from '../../../journal/chain.js';
import { frameLimit, type StoredFrame } from '../../../journal/frame.js';
import type { Journal } from '../../../journal/journal.js';
import type { History } from '../../../journal/recovery/recovery.js';
import type { Block } from '../../../media/block.js';
import type { TaggedMedium } from '../../../media/tagged/medium.js';
import { assert } from '../../../util/assert.js';
import { Malformed, tryDecode } from '../../../util/bytes.js';
import {
  assertNamesNoFreeBlock,
  billedMetadata,
  type Findings,
  type Log,
  metadataOf,
  type RecordListener,
} from '../../log.js';
import { fileOf } from '../../nodes.js';
import { extraOf, type LogRecord } from '../../records.js';
import { type Segment, Segments } from '../../segments.js';
import { FileTree } from '../../tree.js';
import { decodeRecords, encodeFeatures, encodeStep, INLINE_OVERHEAD, journaledRules } from './codec.js';
import { checkFeatures, UNIX_ENTRIES } from './features.js';
import { applySnapshot, encodeSnapshot } from './snapshot.js';
import { Staged } from './values.js';

/** The bytes of a block's note in a checkpoint, on a volume that has aged. */
const NOTE_COST = 7;
/** A clean close leaves at most this much log for the next mount to read, or a quarter of a checkpoint. */
const CLOSING_LOG: number = 32 * 1024;

/** The log of the two versioned layouts: records in a journal's frames, and the tree in its checkpoints. */
export class CheckpointedLog implements Log {
  readonly medium: TaggedMedium;
  readonly segments: Segments;
  readonly tree: FileTree;
  readonly findings: Findings = { gaps: 0, tornEnd: false, sealed: true };
  readonly #journal: Journal;
  /** The records of the next frame. Their inline data is read from here. */
  readonly #pending: Segment;
  readonly #buffer: Uint8Array;
  #used = 0;
  readonly #touched = new Set<number>();
  /** The records that `resume` writes again. They too are read from memory, since they may be torn. */
  #unsettled?: Segment;
  #touchedLast?: number[];
  #resumed = false;
  /** By how much the last snapshot was longer than the tree is charged for. It is seldom more than 0. */
  #overrun = 0;
  #features = 0;

  /** Without a history, it is the log of a new volume. */
  constructor(journal: Journal, history?: History, listener?: RecordListener) {
    const { medium } = journal;
    const rules = journaledRules(
      medium.pages('data').size,
      medium.parameters.blocks * medium.capacity('data'),
    );
    this.medium = medium;
    this.segments = new Segments(medium.pages('data'), rules);
    this.tree = new FileTree(rules, this.segments);
    this.#journal = journal;
    this.#buffer = new Uint8Array(frameLimit(medium.pages('log')));
    this.#pending = this.segments.inMemory(this.#buffer);
    if (history) this.#replay(history, listener);
  }

  get flushed(): boolean {
    return this.#used === 0;
  }

  get wantsFlush(): boolean {
    return this.#journal.wantsFrame;
  }

  /** The journal does not count the block of its anchors, so that is added here. */
  get blocks(): number {
    return this.#journal.heldBlocks + 1;
  }

  /** Checkpoints are spaced so that a large tree spends no more on them than on its log. */
  get isDue(): boolean {
    const journal = this.#journal;
    return journal.needsCheckpoint || journal.isLong(this.#checkpointBlocks(metadataOf(this)));
  }

  get metadata(): number {
    return billedMetadata(this) + this.#overrun;
  }

  /**
   * Two checkpoints, an anchor and the last log block. Where anchors lead the mount, it is also allowed the
   * log block before and the one that is planned next, so that a full volume needs fewer checkpoints.
   */
  footprint(metadata: number): number {
    return 2 * this.#checkpointBlocks(metadata) + (this.medium.anchored ? 4 : 2);
  }

  /**
   * A third checkpoint, a second anchor, and the block with which a mount opens. Where the footprint has none
   * to spare, checkpoints of several blocks also need one each for when they have grown.
   */
  headroom(metadata: number): number {
    const blocks = this.#checkpointBlocks(metadata);
    return blocks + 2 + (this.medium.anchored ? 0 : Math.min(blocks - 1, 2));
  }

  get compactionBlocks(): number {
    return this.#checkpointBlocks(this.metadata);
  }

  holds(block: Block): boolean {
    return this.#journal.holds(block);
  }

  isAbandoned(block: Block): boolean {
    return this.#journal.abandoned.has(block);
  }

  inlineRoom(muid: string): number {
    return this.#journal.room - this.#used - INLINE_OVERHEAD - Buffer.byteLength(muid);
  }

  async resume(): Promise<void> {
    assert(!this.#resumed, 'a log is resumed once');
    const place = await this.#journal.resume(this.#touchedLast);
    if (this.#unsettled && place) this.#place(this.#unsettled, place);
    this.#resumed = true;
    this.#takeUnpinned();
  }

  async append(records: readonly LogRecord[]): Promise<void> {
    assert(this.#resumed, 'a log is resumed before it takes a record');
    assertNamesNoFreeBlock(records);
    if (!(this.#features & UNIX_ENTRIES) && records.some(extraOf)) await this.#takeFeature(UNIX_ENTRIES);
    const { bytes, ends, pieces } = encodeStep(records);
    for (const piece of pieces) await this.#add(piece);
    if (!this.#hasRoom(bytes.length)) await this.#makeRoom(bytes.length);
    this.#buffer.set(bytes, this.#used);
    for (let index = 0; index < records.length; index++) {
      const record = records[index];
      const isInline = record.type === 'write' && record.inline;
      for (const id of this.tree.touchedBy(record)) this.#touched.add(id);
      const applied = this.tree.apply(
        isInline
          ? { ...record, segment: this.#pending, at: this.#used + ends[index] - record.length }
          : record,
      );
      assert(applied, 'the log takes only records that a replay would apply');
    }
    this.#used += bytes.length;
  }

  async flush(announce = false): Promise<void> {
    assert(this.#resumed, 'a log is resumed before it is flushed');
    if (this.#used === 0 && !announce && !this.wantsFlush) return this.medium.flash.sync();
    const place = await this.#journal.append({
      records: this.#buffer.subarray(0, this.#used),
      touched: [...this.#touched],
    });
    this.#place(this.#pending, place);
    this.#used = 0;
    this.#touched.clear();
  }

  async seal(): Promise<void> {
    assert(this.#resumed && this.flushed, 'seal needs a flushed log');
    const journal = this.#journal;
    const logBytes = journal.pagesSinceCheckpoint * this.medium.pages('log').size;
    const isLong = logBytes > Math.max(CLOSING_LOG, metadataOf(this) / 16);
    const checkpoints = (isLong || this.isDue) && this.medium.pool.freeCount >= this.headroom(this.metadata);
    if (checkpoints) await this.compact();
    await journal.seal();
  }

  async endFormat(): Promise<void> {
    await this.#journal.endFormat(this.#snapshot());
    this.#takeUnpinned();
  }

  async compact(): Promise<void> {
    try {
      await this.medium.monitor.during('checkpoint', () => this.#journal.checkpoint(this.#snapshot()));
    } finally {
      this.#takeUnpinned();
    }
  }

  /** The log since the older of two checkpoints is kept, so it takes two to drop all of it. */
  async compactAll(): Promise<void> {
    await this.compact();
    await this.compact();
  }

  async vacate(block: Block): Promise<void> {
    assert(this.#resumed && this.flushed, 'vacate needs a flushed log');
    await this.#journal.avoid(block);
    for (let checkpoints = 0; checkpoints < 2 && this.holds(block); checkpoints++) await this.compact();
  }

  /** Every record that needs the feature goes to a block whose tag keeps the first release out. */
  async #takeFeature(feature: number): Promise<void> {
    await this.flush();
    this.medium.extend();
    await this.#journal.startAfresh();
    await this.#add(encodeFeatures(this.#features | feature));
    this.#features |= feature;
  }

  /** Puts bytes that change nothing in the tree in the next frame. */
  async #add(bytes: Uint8Array): Promise<void> {
    await this.#makeRoom(bytes.length);
    this.#buffer.set(bytes, this.#used);
    this.#used += bytes.length;
  }

  #hasRoom(bytes: number): boolean {
    return this.#used + bytes <= this.#journal.room;
  }

  async #makeRoom(bytes: number): Promise<void> {
    if (!this.#hasRoom(bytes)) await this.flush();
    assert(this.#hasRoom(bytes), 'records that apply together fit in a frame');
  }

  /** A snapshot points at inline data by its block, so data that is only in memory would be stored as lost. */
  #snapshot(): Uint8Array {
    assert(this.#resumed && this.flushed, 'compact needs a flushed log');
    return this.#measure(encodeSnapshot(this, this.#features));
  }

  #measure(snapshot: Uint8Array): Uint8Array {
    this.#overrun = Math.max(0, snapshot.length - billedMetadata(this));
    return snapshot;
  }

  #checkpointBlocks(metadata: number): number {
    const { medium } = this;
    return Math.ceil((metadata + medium.parameters.blocks * NOTE_COST) / medium.capacity('checkpoint'));
  }

  /** Points the inline data of a frame that was in memory at its place on flash. */
  #place(memory: Segment, { block, offset }: Place): void {
    for (const extent of [...memory.extents])
      fileOf(extent).extents.repoint(extent, this.segments.of(block), offset + extent.at);
  }

  /** Log blocks that no checkpoint needs are kept only while a file's inline data is in them. */
  #takeUnpinned(): void {
    for (const block of this.#journal.takeUnpinned()) this.segments.review(this.segments.of(block));
  }

  #replay({ checkpoint, checkpointBlocks, links, logBlocks }: History, listener?: RecordListener): void {
    const { medium, segments, tree, findings } = this;
    const blocks = [...medium.pool.inUse('log'), ...medium.pool.inUse('data')];
    const bySequence = new Map(blocks.map((block) => [block.sequence, block]));
    const locate = (sequence: number, at: number, length: number): Segment => {
      const block = bySequence.get(sequence);
      const capacity = Math.max(
        ...(block ? [block.kind] : (['data', 'log'] as const)).map((kind) => medium.capacity(kind)),
      );
      if (at + length > capacity) throw new Malformed('a write runs past its block');
      return block ? segments.of(block) : segments.lost;
    };
    const staged = new Staged();
    const onFeatures = (features: number): void => {
      checkFeatures(features, medium.flash.readOnly);
      this.#features |= features;
      if (features !== 0) medium.extend();
    };
    const recordsOf = (frame: StoredFrame): LogRecord[] | undefined => {
      const isUnsettled = frame === this.#journal.unsettled[0];
      const segment = isUnsettled ? segments.inMemory(frame.records) : segments.of(frame.block);
      if (isUnsettled) this.#unsettled = segment;
      const context = {
        segment,
        offset: isUnsettled ? 0 : frame.offset,
        lost: segments.lost,
        locate,
        staged,
        onFeatures,
      };
      return tryDecode(() => decodeRecords(frame.records, context));
    };

    applySnapshot(
      checkpoint.snapshot,
      this,
      { locate, onFeatures },
      listener && ((record) => listener(record, checkpointBlocks[0].physical)),
    );
    this.#measure(checkpoint.snapshot);
    for (const link of links) {
      const records = isGap(link) ? undefined : recordsOf(link);
      if (isGap(link) || !records) {
        findings.gaps++;
        staged.clear();
        tree.doubt(isGap(link) ? link.touched : undefined);
        continue;
      }
      const touched = new Set<number>();
      for (const record of records) {
        // The frame that took the feature may be lost.
        if (extraOf(record)) onFeatures(UNIX_ENTRIES);
        const ids = tree.touchedBy(record);
        for (const id of ids) touched.add(id);
        listener?.(record, link.block.physical);
        if (!tree.apply(record)) tree.doubt(ids);
      }
      this.#touchedLast = [...touched];
      findings.sealed = link.seals;
    }
    findings.tornEnd =
      logBlocks.findLast(({ frames, endsTorn }) => endsTorn || frames.length > 0)?.endsTorn ?? false;
  }
}
