import { hasCode, LogfsError } from '../../hal/errors.js';
import type { Run } from '../../hal/flash.js';
import type { Gate } from '../../hal/gate.js';
import { assert } from '../util/assert.js';
import { countFrom } from '../util/count.js';
import type { Block, BlockKind, LayoutName, PageShape, PageState, Parameters, Reading } from './block.js';
import { type Chore, Eraser } from './eraser.js';
import type { Monitor } from './monitor.js';
import type { Placement, Pool, PoolView } from './pool.js';

/** What a medium is opened on. */
export interface Device {
  readonly flash: Gate;
  readonly monitor: Monitor;
}

export interface OpenOptions {
  /** Picks one of several volumes on a chip. */
  readonly firstBlock?: number;
  /** Opens a volume that has lost a boot block. */
  readonly repair?: boolean;
  /** Reads every block's tag, even where an anchor would do. */
  readonly scan?: boolean;
  /** By how many erases a block may lag. Blocks for anchors rest once they are well ahead by this measure. */
  readonly wearSpread?: number;
}

export interface Request {
  readonly kind: BlockKind;
  readonly label?: number;
  readonly placement?: Placement;
  /** The block of which the new one is the next copy. */
  readonly replaces?: Block;
  /** One of the sequence numbers that this mount has skipped, in place of the next. */
  readonly sequence?: number;
}

/** How pages are stored, for people to see. */
export interface Coding {
  readonly formatVersion: number | null;
  readonly eccBits: number;
  readonly writeUnit: number | null;
}

/** What a reserved block is found to be. */
export type Condition = 'blank' | 'needs an erase' | 'unusable';

/** A block as its medium sees it. Nothing else changes one. */
type OwnBlock = { -readonly [Field in keyof Block]: Block[Field] };

/** A volume's blocks, whatever their layout: checked pages, a pool of free blocks, and retirement. */
export abstract class Medium {
  abstract readonly layout: LayoutName;
  /** Of two whole copies of a boot block. Inferno's rule is that the older wins. */
  abstract readonly newestCopyWins: boolean;
  abstract readonly coding: Coding;
  readonly flash: Gate;
  readonly monitor: Monitor;
  readonly parameters: Parameters;
  readonly pool: PoolView;
  readonly #pool: Pool;
  readonly #weak = new Set<Block>();
  readonly #eraser: Eraser;
  /** The next page of each block that may be programmed. A block gets here only by way of `prepare`. */
  readonly #nextPage = new WeakMap<Block, number>();
  /** Blocks that wait for `prepare`, and so hold nothing that is needed. */
  readonly #reserved = new WeakSet<Block>();
  #busy = false;
  #onShortage?: () => void;
  /** Blocks that were released as weak. The next program of each is read back. */
  readonly #onProbation = new Set<number>();

  protected abstract readonly maxEraseCount: number;
  abstract pages(kind: BlockKind): PageShape;
  protected abstract name(request: Request, physical: number): Block;
  protected abstract decode(
    block: Block,
    page: number,
    into: Uint8Array,
    thorough: boolean,
  ): Promise<Reading>;
  protected abstract encode(block: Block, page: number, data: Uint8Array, ahead?: Uint8Array): Promise<void>;
  /**
   * A last look at a reserved block. It is `blank` only if it is `clean` and nothing on the chip says otherwise.
   * An `unusable` one is no longer reserved, and has been given its true state in the pool.
   */
  protected abstract inspect(block: Block): Promise<Condition>;
  protected abstract afterErase(physical: number): Promise<void>;
  protected abstract markBad(physical: number): Promise<void>;

  protected constructor(device: Device, parameters: Parameters, pool: Pool) {
    this.flash = device.flash;
    this.monitor = device.monitor;
    this.parameters = parameters;
    this.pool = pool;
    this.#pool = pool;
    this.#eraser = new Eraser(this.flash, this.monitor, pool, {
      maxEraseCount: () => this.maxEraseCount,
      afterErase: (physical) => this.afterErase(physical),
      markBad: (physical) => this.markBad(physical),
      holdsStrayBlock: (physical) => this.holdsStrayBlock(physical),
    });
  }

  /** Blocks in use whose content should move: they failed, or are near the limit of their code. */
  get weak(): ReadonlySet<Block> {
    return this.#weak;
  }

  /** Since the mount. */
  get erases(): number {
    return this.#eraser.erases;
  }

  get missingBootBlocks(): number[] {
    const present = new Set(this.pool.inUse('boot').map(({ label }) => label));
    return countFrom(0, this.parameters.bootBlocks).filter((index) => !present.has(index));
  }

  get goodBlocks(): number {
    return this.parameters.blocks - this.pool.badCount;
  }

  /** Sets to FF what this layout writes even in a free block, so that a free page then looks erased. */
  hideFreeMarks(_rawPage: Buffer): void {}

  /**
   * For a writer of boot blocks that has not read the log: gets ready to hand out the blocks whose tags say that
   * they are free. It gives false if there are none, or if on this layout only the log knows what is free.
   */
  async trustTags(): Promise<boolean> {
    return false;
  }

  capacity(kind: BlockKind): number {
    const { size, count } = this.pages(kind);
    return size * count;
  }

  /** Fills `into` with whole pages. `thorough` also counts flips that harm no content. */
  async read(block: Block, page: number, into: Uint8Array, thorough = false): Promise<PageState[]> {
    let reading: Reading;
    this.#enter();
    try {
      reading = await this.decode(block, page, into, thorough);
    } finally {
      this.#busy = false;
    }
    this.monitor.countCorrected(block.physical, reading.corrected);
    if (reading.nearLimit) this.markWeak(block);
    return reading.states;
  }

  /** Asks for the content of a block in use to be moved. */
  markWeak(block: Block): void {
    if (this.pool.owner(block.physical) === block) this.#weak.add(block);
  }

  /** Stops asking for that, where the content cannot be moved. */
  tolerate(block: Block): void {
    this.#weak.delete(block);
  }

  /**
   * Programs pages, the last one padded with FF. After any error the block takes no more. `ahead` clears bits at the
   * start of the next page, which must be 0 in whatever that page is given later.
   */
  async write(block: Block, page: number, data: Uint8Array, ahead?: Uint8Array): Promise<void> {
    const { size, count } = this.pages(block.kind);
    const end = page + Math.ceil(data.length / size);
    const next = this.#nextPage.get(block);
    assert(this.pool.owner(block.physical) === block, 'a block is programmed only while it is in use');
    assert(next !== undefined, 'a block is programmed only once it is prepared, and never after an error');
    assert(page >= next && end <= count, 'the pages of a block are programmed once each, in rising order');
    this.#enter();
    (block as OwnBlock).clean = false;
    this.#nextPage.delete(block);
    try {
      await this.encode(block, page, data, ahead);
      if (this.#onProbation.delete(block.physical)) await this.#readBack(block, page);
    } catch (error) {
      if (hasCode(error, 'EBADBLOCK')) this.#condemn(block);
      throw error;
    } finally {
      this.#busy = false;
    }
    this.#nextPage.set(block, end);
  }

  /** Ends a boot block before `page`. Each of the pages that are left can then take a mark, in any later mount. */
  async leaveForMarks(block: Block, page: number): Promise<void> {
    assert(this.#nextPage.get(block) === page, 'the pages for marks follow those that were written');
    this.#nextPage.delete(block);
    await this.#programMarks(block, () => this.tagPages(block, page));
  }

  /** Programs zeros, so that a torn mark and a second try at it give the same bytes. It is durable on return. */
  async mark(block: Block, page: number): Promise<void> {
    const run = this.markRun(block, page);
    await this.#programMarks(block, () => this.flash.program(run, new Uint8Array(run.length)));
    await this.flash.sync();
  }

  /** The bytes that `mark` clears, as they are. */
  async readMark(block: Block, page: number): Promise<Uint8Array> {
    const run = this.markRun(block, page);
    const bytes = new Uint8Array(run.length);
    await this.flash.read(run, bytes);
    return bytes;
  }

  protected markRun({ physical }: Block, page: number): Run {
    return { block: physical, page, pages: 1, column: 0, length: this.flash.geometry.pageSize };
  }

  /** For a layout that knows a block only if all of its pages are tagged: tags those from `page` on, without data. */
  protected async tagPages(_block: Block, _page: number): Promise<void> {}

  async #programMarks(block: Block, program: () => Promise<void>): Promise<void> {
    assert(
      block.kind === 'boot' && this.pool.owner(block.physical) === block,
      'only a boot block in use takes marks',
    );
    try {
      await program();
    } catch (error) {
      if (hasCode(error, 'EBADBLOCK')) this.#condemn(block);
      throw error;
    }
  }

  /** An erased block, ready for its first page. */
  async take(request: Request): Promise<Block> {
    for (;;) {
      const block = this.reserve(request);
      if (await this.prepare(block)) return block;
    }
  }

  /**
   * Takes a block and has `fill` program it. A block that fails is retired and another is tried, and one
   * that is left half written for another reason is erased before anything else is written. With `keepFailed`, it
   * is the caller that discards a block which has failed.
   */
  async takeAndFill(
    request: Request,
    fill: (block: Block) => Promise<void>,
    keepFailed?: (block: Block) => void,
  ): Promise<Block> {
    for (;;) {
      await this.tidy();
      const block = await this.take(request);
      try {
        await fill(block);
        return block;
      } catch (error) {
        const hasFailed = hasCode(error, 'EBADBLOCK');
        if (hasFailed && keepFailed) keepFailed(block);
        else this.discard(block);
        if (!hasFailed) throw error;
      }
    }
  }

  /** Names a free block and touches nothing. `prepare` makes it ready. */
  reserve(request: Request): Block {
    const placement = request.placement ?? 'least worn';
    if (this.pool.isShort) this.#onShortage?.();
    const physical = this.pool.pick(placement);
    if (physical === undefined) throw new LogfsError('ENOSPC', 'no free block is left on the volume');
    return this.reserveAs(this.name(request, physical));
  }

  /** `shed` is called when no block is free but held ones, and may release one that is kept only to be safe. */
  onShortage(shed: () => void): void {
    this.#onShortage = shed;
  }

  /** The same as `reserve` for a free block that has its name already. */
  reserveAs(block: Block): Block {
    assert(this.pool.isFree(block.physical), 'only a free block is reserved');
    (block as OwnBlock).clean = this.pool.state(block.physical) === 'erased';
    this.#pool.set(block.physical, block);
    this.#reserved.add(block);
    return block;
  }

  /** Lets a block that an earlier mount wrote to take pages from `page` on. The caller proves that it can. */
  reopen(block: Block, page: number): void {
    assert(!this.#nextPage.has(block), 'only a block of an earlier mount is reopened, and only once');
    this.#nextPage.set(block, page);
  }

  /** If it gives false or throws, the block is no longer reserved. */
  async prepare(block: Block): Promise<boolean> {
    assert(this.#reserved.delete(block), 'only a block that was just reserved is erased for use');
    try {
      const condition = await this.inspect(block);
      (block as OwnBlock).clean = condition === 'blank';
      if (condition === 'unusable') return false;
      if (condition === 'needs an erase' && !(await this.#eraser.erase(block.physical))) return false;
      (block as OwnBlock).clean = true;
      this.#nextPage.set(block, 0);
      return true;
    } catch (error) {
      this.release(block);
      throw error;
    }
  }

  /** Frees a block that nothing on flash needs any more. It is erased when it is next used. */
  release(block: Block, as: 'dirty' | 'held' = 'dirty'): void {
    if (block.failing) this.discard(block);
    else if (this.#letGo(block)) this.#pool.set(block.physical, block.clean ? 'erased' : as);
  }

  /** Frees a block whose content must not be found again. The next `tidy` erases or retires it. */
  discard(block: Block): void {
    if (this.#letGo(block)) this.#eraser.schedule(block.physical, block.failing ? 'mark' : 'erase');
  }

  /** The same for a block that is in use by nothing. */
  discardLeftover(physical: number, chore: Chore = 'erase'): void {
    assert(!this.pool.owner(physical), 'a block in use is discarded only by its owner');
    this.#eraser.schedule(physical, chore);
  }

  /** Blocks that a cut has left half written, or that wait to be erased. */
  get leftovers(): number[] {
    return this.#eraser.waiting;
  }

  tidy(): Promise<void> {
    return this.#eraser.tidy();
  }

  /** Erases a block for a new volume. */
  async formatBlock(physical: number): Promise<void> {
    assert(!this.pool.owner(physical), 'a format erases no block that the new volume uses');
    if (await this.#eraser.erase(physical)) this.#pool.set(physical, 'erased');
  }

  /** Erases a free block ahead of its use. */
  async eraseAhead(physical: number): Promise<void> {
    assert(this.pool.state(physical) === 'dirty', 'only a free block that nothing may name is erased ahead');
    const block = this.reserveAs({ kind: 'data', label: 0, sequence: 0, physical });
    if (await this.prepare(block)) this.release(block);
  }

  /** Follows a block in use to where its tag was found. */
  protected move(block: Block, physical: number): void {
    (block as OwnBlock).physical = physical;
    this.#pool.set(physical, block);
  }

  /** The codecs keep one buffer each, so a second call would overwrite the pages of the first. */
  #enter(): void {
    assert(!this.#busy, 'pages are read and programmed by one call at a time');
    this.#busy = true;
  }

  async #readBack(block: Block, page: number): Promise<void> {
    const reading = await this.decode(block, page, new Uint8Array(this.pages(block.kind).size), true);
    if (reading.nearLimit || reading.states[0] !== 'good')
      throw new LogfsError('EBADBLOCK', `block ${block.physical} no longer holds its bits`);
  }

  /** Whether a copy from another chip has put a block that is in use where the volume recalls a bad one. */
  protected async holdsStrayBlock(_physical: number): Promise<boolean> {
    return false;
  }

  #condemn(block: Block): void {
    (block as OwnBlock).failing = true;
    this.#weak.add(block);
  }

  #letGo(block: Block): boolean {
    if (this.#weak.delete(block) && !block.failing) this.#onProbation.add(block.physical);
    return this.pool.owner(block.physical) === block;
  }
}
