import type { Block } from '../../../media/block.js';
import type { SmallPageMedium } from '../../../media/small-page/medium.js';
import { assert } from '../../../util/assert.js';
import {
  assertNamesNoFreeBlock,
  type Findings,
  type Log,
  type LogState,
  metadataOf,
  type RecordListener,
} from '../../log.js';
import type { LogRecord } from '../../records.js';
import { type Segment, Segments } from '../../segments.js';
import { FileTree } from '../../tree.js';
import { Addresses } from './addresses.js';
import { BARE, CHECKED_PAGE, FULL_PAGE, INFERNO_RULES } from './codec.js';
import type { Generation } from './generation.js';
import type { Implications } from './implications.js';
import { type LogBlock, pagesUpTo, readLogBlock, soundPages } from './log-block.js';
import { type Replayed, replay } from './replay.js';
import { restateAll } from './restate.js';
import { Swept } from './sweep.js';

/** A mount reads the whole log. A sweep is due when it has this share of the volume, and is half garbage. */
const DUE_SHARE: number = 1 / 24;
/** One step of a sweep takes this share of the log, and at least so many blocks. */
const STEP_SHARE: number = 1 / 4;
const SMALLEST_STEP = 8;

/** Inferno's log: records in pages, compacted by sweeping its oldest blocks into a new generation. */
export class SweptLog implements Log {
  readonly medium: SmallPageMedium;
  readonly segments: Segments;
  readonly tree: FileTree;
  readonly findings: Findings;
  readonly wantsFlush = false;
  readonly compactionBlocks = 1;
  readonly #addresses: Addresses;
  readonly #damaged: Set<Segment>;
  readonly #spares: Block[];
  #active: Generation;
  #implications: Implications;
  #swept?: Swept;
  #resumed = false;

  static async open(medium: SmallPageMedium, listener?: RecordListener): Promise<SweptLog> {
    const segments = new Segments(medium.pages(), INFERNO_RULES);
    const state = { medium, segments, tree: new FileTree(INFERNO_RULES, segments) };
    const addresses = new Addresses(medium, segments);
    return new SweptLog(state, addresses, await replay(state, addresses, listener));
  }

  private constructor(
    state: LogState & { medium: SmallPageMedium },
    addresses: Addresses,
    replayed: Replayed,
  ) {
    this.medium = state.medium;
    this.segments = state.segments;
    this.tree = state.tree;
    this.findings = replayed.findings;
    this.#addresses = addresses;
    this.#damaged = replayed.damaged;
    this.#spares = replayed.spares;
    this.#active = replayed.active;
    this.#implications = replayed.implications;
    this.#swept = replayed.swept;
  }

  get blocks(): number {
    return this.#active.segments.length + (this.#swept?.generation.segments.length ?? 0);
  }

  get flushed(): boolean {
    return this.#active.flushed;
  }

  get isDue(): boolean {
    const share = Math.floor(this.medium.parameters.blocks * DUE_SHARE);
    return this.#swept !== undefined || this.blocks >= Math.max(share, 2 * this.footprint(metadataOf(this)));
  }

  get metadata(): number {
    return metadataOf(this);
  }

  /** A sweep leaves some pages part empty, and the last block too. */
  footprint(metadata: number): number {
    return 1 + Math.ceil(metadata / (CHECKED_PAGE * (this.medium.pages().count - 1)));
  }

  /**
   * A block for each generation and one to copy the last block into. Beside those, a sweep may begin by
   * logging a wstat for every entry: see `Implications`.
   */
  headroom(_metadata: number, entries: number): number {
    return 3 + Math.floor((entries * (BARE.wstat + 1)) / (CHECKED_PAGE * this.medium.pages().count));
  }

  holds(block: Block): boolean {
    return block.kind === 'log';
  }

  /** A tag does not tell a block's age. */
  isAbandoned(): boolean {
    return false;
  }

  inlineRoom(muid: string): number {
    return this.#active.room - BARE.write - Buffer.byteLength(muid);
  }

  async resume(): Promise<void> {
    assert(!this.#resumed, 'a log is resumed once');
    // Each cut in the copy below leaves one more spare, and a run of them must not use up the free blocks.
    await this.#dropSpares(this.headroom(0, 0) - this.medium.pool.freeCount);
    await this.#swept?.generation.settle();
    await this.#active.settle();
    await this.#dropSpares(this.#spares.length);
    this.medium.pool.releaseHeld();
    this.#resumed = true;
  }

  async append(records: readonly LogRecord[]): Promise<void> {
    assert(await this.#add(records), 'the log takes only records that a replay would apply');
  }

  async flush(): Promise<void> {
    assert(this.#resumed, 'a log is resumed before it is flushed');
    await this.#active.flush();
    await this.medium.flash.sync();
  }

  async seal(): Promise<void> {
    assert(this.#resumed && this.flushed, 'seal needs a flushed log');
    await this.#active.guard();
  }

  endFormat(): Promise<void> {
    return this.medium.endFormat();
  }

  compact(): Promise<void> {
    const step = Math.max(SMALLEST_STEP, Math.ceil(this.blocks * STEP_SHARE));
    return this.medium.monitor.during('sweep', () => this.#sweep(step));
  }

  /** A sweep that is under way has passed records that have died since, so it takes a second one. */
  async compactAll(): Promise<void> {
    for (let sweeps = this.#swept ? 2 : 1; sweeps > 0; sweeps--) {
      await this.medium.monitor.during('sweep', () => this.#sweep(Number.POSITIVE_INFINITY));
    }
  }

  async vacate(block: Block): Promise<void> {
    assert(this.#resumed && this.flushed, 'vacate needs a flushed log');
    const segment = this.segments.of(block);
    const tailOf = [this.#active, this.#swept?.generation].find((generation) =>
      generation?.distrust(segment),
    );
    await (tailOf ? tailOf.settle() : this.compactAll());
  }

  async #dropSpares(count: number): Promise<void> {
    for (const block of this.#spares.splice(0, count)) {
      this.segments.bind(this.segments.of(block), undefined);
      this.medium.discard(block);
    }
    await this.medium.tidy();
  }

  /** Puts records in one page, and tells whether all of them applied. */
  async #add(records: readonly LogRecord[]): Promise<boolean> {
    assert(this.#resumed, 'a log is resumed before it takes a record');
    assertNamesNoFreeBlock(records);
    const active = this.#active;
    if (active.isFullFor(active.sizeOf(records))) await active.flush();
    let applied = true;
    for (const record of records) {
      const placed = active.add(record);
      if (!this.#implications.apply(placed.record, placed.segment)) applied = false;
    }
    return applied;
  }

  /** Sweeps up to `most` of the oldest blocks. */
  async #sweep(most: number): Promise<void> {
    assert(this.#resumed && this.flushed, 'compact needs a flushed log');
    const active = this.#active;
    if (active.segments.length === 0) return;
    this.#swept ??= new Swept(active, this, this.#addresses);
    const swept = this.#swept;
    for (const record of this.#implications.restatements((node) => swept.shadowOf(node.id) !== undefined)) {
      await this.append([record]);
    }
    await active.flush();

    /** The oldest blocks, all of whose survivors are in the new generation or in its unwritten page. */
    const consumed: LogBlock[] = [];
    const flush = async (): Promise<void> => {
      // Without a block of the new generation, the old one would seem to have lost its start.
      const last = consumed.at(-1);
      if (last) await swept.generation.flushWithNote(pagesUpTo(last));
      else await swept.generation.flush(!swept.generation.hasBlock);
      for (const logBlock of consumed.splice(0)) this.#retire(logBlock, swept.generation);
      if (active.segments.length === 0) this.#promote(swept);
      await this.medium.tidy();
    };
    for (let done = 0; done < most && consumed.length < active.segments.length; done++) {
      const segment = active.segments[consumed.length];
      const logBlock = await this.#readForSweep(segment, swept);
      const records = logBlock.pages.flatMap((page) => page ?? []);
      const claims = swept.claimExtents(records, segment);
      for (const record of records) {
        const survivor = swept.survivorOf(record, claims.get(record));
        if (!survivor) continue;
        const size = swept.generation.sizeOf([survivor.record]);
        assert(size <= swept.generation.sizeOf([record]), 'a sweep never makes a record longer');
        if (swept.generation.isFullFor(size, logBlock.ours ? CHECKED_PAGE : FULL_PAGE)) await flush();
        swept.keep(survivor);
      }
      consumed.push(logBlock);
    }
    await flush();
    // A guard page must not make the new generation longer than what it has replaced.
    if (!this.#swept || swept.generation.nextPage < active.firstPage) await swept.generation.guard();
  }

  /** If pages have decayed since the mount, what they said is logged again from memory. */
  async #readForSweep(segment: Segment, swept: Swept): Promise<LogBlock> {
    const active = this.#active;
    const read = (): Promise<LogBlock> =>
      readLogBlock(this, segment.block as Block, (address) => ({ segment: this.segments.lost, at: address }));
    const isWhole = (logBlock: LogBlock): boolean => soundPages(logBlock) >= active.pagesIn(segment);
    const logBlock = await read();
    if (isWhole(logBlock)) return logBlock;
    // The last block is still in memory.
    if (active.distrust(segment)) {
      await active.settle();
      return read();
    }
    if (!this.#damaged.has(segment)) {
      for await (const record of restateAll(this, swept.implications.tree.root)) await this.#add([record]);
      await active.flush();
      this.#damaged.add(segment);
    }
    return logBlock;
  }

  /** Erase last: until its survivors are on flash, an old block is their only copy. */
  #retire(logBlock: LogBlock, successor: Generation): void {
    assert(successor.flushed && successor.hasBlock, 'a log block goes only once its survivors are on flash');
    const segment = this.#active.segments.shift() as Segment;
    assert(segment.block === logBlock.block, 'a sweep frees the oldest log block first');
    // Inline data that did not survive belongs to removed files that are still open. They read it from memory.
    const isSound = soundPages(logBlock) === logBlock.pages.length;
    segment.memory = segment.extents.size > 0 && isSound ? logBlock.content : undefined;
    this.segments.bind(segment, undefined);
    this.#damaged.delete(segment);
    this.medium.discard(logBlock.block);
  }

  #promote(swept: Swept): void {
    this.#active = swept.generation;
    this.#implications = swept.implications;
    this.#implications.tree = this.tree;
    this.#swept = undefined;
  }
}
