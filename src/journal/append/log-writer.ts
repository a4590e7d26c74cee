import { hasCode } from '../../../hal/errors.js';
import type { Block } from '../../media/block.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import { assert } from '../../util/assert.js';
import type { Position } from '../checkpoint.js';
import { placeFrame, RECORDS_AT, type StoredFrame, WAKE_MARK } from '../frame.js';
import { type Batch, EMPTY_BATCH, type FrameMaker } from './frame-maker.js';

/** Where a frame's records have gone. */
export interface Place {
  readonly block: Block;
  readonly offset: number;
}

/** The log that a mount found. */
export interface FoundLog {
  /** In order of sequence. */
  readonly blocks: readonly Block[];
  readonly pagesSinceCheckpoint: number;
}

/** What the log's writer needs of whoever lists its blocks in an anchor. */
export interface Planner {
  /** Plans blocks if there are none, and brings the anchor up to date. */
  lookAhead(): Promise<void>;
  /** A planned block will not be written after all. */
  withdrawn(): void;
}

/** Free blocks that planning ahead leaves alone. */
const PLAN_MARGIN = 8;

/** Puts frames in log blocks, and chooses those blocks early enough for an anchor to list them. */
export class LogWriter {
  readonly #medium: TaggedMedium;
  readonly #frames: FrameMaker;
  readonly #planner: Planner;
  readonly #blocks: Set<Block>;
  readonly #planned: Block[] = [];
  readonly #unpinned: Block[] = [];
  #pagesSinceCheckpoint: number;
  #blocksOpened = 0;
  #open?: { block: Block; page: number };

  constructor(medium: TaggedMedium, frames: FrameMaker, found: FoundLog, planner: Planner) {
    this.#medium = medium;
    this.#frames = frames;
    this.#planner = planner;
    this.#blocks = new Set(found.blocks);
    this.#pagesSinceCheckpoint = found.pagesSinceCheckpoint;
  }

  /** The blocks that hold frames which a checkpoint needs, in order. */
  get blocks(): ReadonlySet<Block> {
    return this.#blocks;
  }

  /** The blocks that the log goes on in. */
  get planned(): readonly Block[] {
    return this.#planned;
  }

  get pagesSinceCheckpoint(): number {
    return this.#pagesSinceCheckpoint;
  }

  /** By this mount. */
  get blocksOpened(): number {
    return this.#blocksOpened;
  }

  get position(): Position {
    const sequence = (this.#open?.block ?? this.#planned[0])?.sequence ?? this.#medium.nextSequence;
    return { serial: this.#frames.nextSerial, sequence, page: this.#open?.page ?? 0 };
  }

  /** Plans up to `wanted` blocks while blocks are plentiful, and `needed` in any case. */
  plan(wanted: number, needed: number): void {
    const medium = this.#medium;
    const spare = (): number => medium.pool.freeCount - PLAN_MARGIN - wanted;
    while (this.#planned.length > needed && spare() < 0) this.#withdraw(this.#planned.pop() as Block);
    while (this.#planned.length < (medium.anchored && spare() > 0 ? Math.max(wanted, needed) : needed)) {
      if (this.#planned.length >= needed && !this.canPlan) break;
      this.#planned.push(medium.reserve({ kind: 'log' }));
    }
  }

  /** Whether the next free block is one that no mount takes to be erased, so that a cut in it harms nothing. */
  get canPlan(): boolean {
    const { pool } = this.#medium;
    const next = pool.pick('least worn');
    return next !== undefined && ['dirty', 'erased'].includes(pool.state(next));
  }

  /** Takes over the blocks that an earlier mount planned and left unwritten. Each is erased before its use. */
  adoptPlanned(blocks: readonly Block[]): void {
    for (const block of blocks) this.#planned.push(this.#medium.reserveAs(block));
  }

  withdrawPlanned(): void {
    for (const block of this.#planned.splice(0)) this.#withdraw(block);
  }

  /**
   * Goes on after the seal of a clean close, in its block. One program repeats the seal, which a cut may have left
   * weak, and puts the wake mark where the next frame will be.
   * Any earlier try at this had the same bytes. Gives false if the block fails.
   */
  async wake(seal: StoredFrame): Promise<boolean> {
    const medium = this.#medium;
    const { block, bytes } = seal;
    const { size } = medium.pages('log');
    const page = Math.floor(seal.offset / size);
    const pages = Math.ceil(bytes.length / size);
    assert(
      medium.reprograms && page > 0 && this.#blocks.has(block),
      'a log wakes only where it can be programmed again',
    );
    medium.reopen(block, page);
    try {
      await medium.write(block, page, bytes, WAKE_MARK);
    } catch (error) {
      if (!hasCode(error, 'EBADBLOCK')) throw error;
      return false;
    }
    await medium.flash.sync();
    this.#open = { block, page: page + pages };
    return true;
  }

  /** A checkpoint has been written, and none needs the log before the block `oldestNeeded` any more. */
  trim(oldestNeeded: number): void {
    this.#pagesSinceCheckpoint = 0;
    for (const block of this.#blocks) if (block.sequence < oldestNeeded) this.unpin(block);
  }

  /** Lets go of a block whose frames are no longer needed. */
  unpin(block: Block): void {
    assert(block !== this.#open?.block, 'the log keeps the block that it is writing to');
    this.#blocks.delete(block);
    this.#unpinned.push(block);
  }

  takeUnpinned(): Block[] {
    return this.#unpinned.splice(0);
  }

  /** Writes nothing more to this block: by default, the open one. */
  leave(block: Block | undefined = this.#open?.block): void {
    if (this.#open?.block === block) this.#open = undefined;
  }

  /**
   * Writes `copies` of earlier frames and then `batches`, each durably and after all that was programmed
   * before. At the start of a mount and after any error, it opens a block with two frames, as `chain` needs.
   */
  async write(batches: readonly Batch[], copies: readonly Uint8Array[] = []): Promise<Place[]> {
    const medium = this.#medium;
    const { size, count } = medium.pages('log');
    assert(copies.length === 0 || !this.#open, 'frames are repeated only at the start of a new block');
    for (;;) {
      const filler = { ...EMPTY_BATCH, seals: batches[0]?.seals };
      const missing = this.#open ? 0 : Math.max(0, 2 - copies.length - batches.length);
      const all: Batch[] = [...batches, ...new Array(missing).fill(filler)];
      let made = this.#frames.make(all, medium.nextSequence);
      let open = this.#open;
      if (!open || open.page + Math.ceil(made.frames[0].length / size) > count) {
        open = { block: await this.#nextBlock(), page: 0 };
        // Getting a block has changed the pool.
        made = this.#frames.make(all, medium.nextSequence);
      }
      const { block, page: firstPage } = open;
      const places: Place[] = [];
      this.#open = undefined;
      try {
        for (const bytes of [...copies, ...made.frames]) {
          await medium.flash.sync();
          await medium.write(block, open.page, placeFrame(bytes, block, open.page));
          places.push({ block, offset: open.page * size + RECORDS_AT });
          open.page += Math.ceil(bytes.length / size);
        }
        await medium.flash.sync();
      } catch (error) {
        if (firstPage === 0) this.#withdraw(block);
        if (hasCode(error, 'EBADBLOCK')) continue;
        throw error;
      }
      this.#blocks.add(block);
      this.#pagesSinceCheckpoint += open.page - firstPage;
      this.#open = open;
      made.commit();
      return places;
    }
  }

  async #nextBlock(): Promise<Block> {
    for (;;) {
      await this.#planner.lookAhead();
      const block = this.#planned.shift() as Block;
      let isReady = false;
      try {
        isReady = await this.#medium.prepare(block);
      } finally {
        if (!isReady) this.#planner.withdrawn();
      }
      if (isReady) {
        this.#blocksOpened++;
        return block;
      }
    }
  }

  #withdraw(block: Block): void {
    this.#medium.release(block);
    this.#planner.withdrawn();
  }
}
