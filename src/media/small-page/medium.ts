import { isErased } from '../../../hal/bytes.js';
import { hasCode, LogfsError } from '../../../hal/errors.js';
import { wholePages } from '../../../hal/run.js';
import { encodeHamming } from '../../ecc/hamming.js';
import { UNCORRECTABLE } from '../../ecc/outcome.js';
import { correctSmartMedia, smartMediaEcc } from '../../ecc/smart-media.js';
import { oneBits } from '../../util/bytes.js';
import {
  type Block,
  homeOf,
  type PageShape,
  type PageState,
  type Parameters,
  type Reading,
} from '../block.js';
import { type Coding, type Condition, type Device, Medium, type Request } from '../medium.js';
import { Pool } from '../pool.js';
import { copyPage, readSpare, Scratch } from '../raw.js';
import {
  decodeSpare,
  encodeSpare,
  HALF_PAGE,
  LATE_FAILURE,
  MAX_ERASE_COUNT,
  NO_PATH,
  nextGeneration,
  PAGE_SIZE,
  PARAMETER_PAGES,
  pathOf,
  RAW_SIZE,
  SPARE,
  SPARE_SIZE,
  type SpareTag,
  TAGS,
} from './spare.js';
import { readUsedSpares } from './survey.js';

/** One log page names fewer blocks than this, so fewer are ever written between two syncs. */
const BLOCKS_IN_DOUBT = 20;

/** The flips that the code is sure to correct in a page. */
export const CORRECTED_BITS = 1;

/** Inferno's layout. The tags alone say what every block is, so it keeps no table on flash. */
export class SmallPageMedium extends Medium {
  declare readonly pool: Pool;
  readonly layout = 'small-page';
  readonly newestCopyWins = false;
  readonly coding: Coding = { formatVersion: null, eccBits: CORRECTED_BITS, writeUnit: null };
  protected readonly maxEraseCount: number = MAX_ERASE_COUNT;
  /** No block ever has this label, so a range that points at it reads as lost. */
  readonly lostLabel: number;
  readonly #faintlyMarkedLog: number[] = [];
  /** A label is taken for as long as a block on the chip carries it, even a free one. */
  readonly #takenLabels = new Set<number>();
  readonly #labelAt = new Map<number, number>();
  readonly #scratch = new Scratch();
  readonly #erasedByThisMount = new Set<number>();
  #tombstone?: { physical: number; marksEndsOnly?: boolean };
  #nextInLine?: number[];
  /** Blocks that were taken to be programmed, and whether the next mount will find them next in line. */
  readonly #taken = new WeakMap<Block, 'in turn' | 'out of turn'>();
  /** Blocks that were erased for use, and whose last page waits for its mark. */
  readonly #lacksLastMark = new Set<number>();
  #hasTakenUnused = false;
  #blankInARow = 0;
  #nextLabel = 0;

  constructor(device: Device, parameters: Parameters) {
    super(device, parameters, new Pool(parameters));
    this.lostLabel = parameters.blocks - 1;
  }

  /** The labels of log blocks that count as bad by two bits alone, which may be flips. */
  get faintlyMarkedLog(): readonly number[] {
    return this.#faintlyMarkedLog;
  }

  noteFaintMark(logLabel: number): void {
    this.#faintlyMarkedLog.push(logLabel);
  }

  pages(): PageShape {
    return { size: PAGE_SIZE, count: this.flash.geometry.pagesPerBlock };
  }

  /** Keeps a label from new blocks: that of a block on the chip, or of a missing one that a file names. */
  keepLabel(label: number, physical?: number): void {
    this.#takenLabels.add(label);
    if (physical !== undefined) this.#labelAt.set(physical, label);
  }

  /**
   * A page torn by a cut can look blank. If it is a block's first, that block was most likely the next in line.
   * So a mount erases that one before any other, which might take its place in the line.
   */
  override async tidy(): Promise<void> {
    this.#nextInLine ??= this.erases === 0 ? this.pool.leastWorn('erased', 1) : [];
    for (const physical of this.#nextInLine) {
      this.pool.set(physical, 'dirty');
      await super.formatBlock(physical);
    }
    this.#nextInLine = [];
    await super.tidy();
  }

  /** Whether most of its pages have its path. A torn erase can turn that of the first into any other. */
  async confirmsPath(block: Block): Promise<boolean> {
    const used = await readUsedSpares(this.flash, block.physical);
    const expected = encodeHamming(pathOf(block));
    return 2 * used.filter(({ pathWord }) => oneBits(pathWord ^ expected) <= 2).length > used.length;
  }

  /** A free block carries its erase count. */
  override hideFreeMarks(rawPage: Buffer): void {
    for (const wear of [SPARE.wearHigh, SPARE.wearLow]) rawPage.writeUInt16BE(0xffff, PAGE_SIZE + wear);
  }

  override async trustTags(): Promise<boolean> {
    await this.tidy();
    return this.pool.freeCount > 0;
  }

  /** Erases a block and marks all of its pages, as the layout paper has `format` do. */
  override async formatBlock(physical: number, marksEndsOnly = false): Promise<void> {
    await super.formatBlock(physical);
    if (marksEndsOnly || this.pool.state(physical) === 'bad') return;
    try {
      await this.#markFree(physical, 1, this.pages().count - 2);
    } catch (error) {
      if (!hasCode(error, 'EBADBLOCK')) throw error;
      this.discardLeftover(physical, 'mark');
      await this.tidy();
    }
  }

  /** Keeps the block of a format's tombstone out of use. */
  keepUntilFormatted(physical: number | undefined, marksEndsOnly?: boolean): void {
    if (physical === undefined) return;
    this.#tombstone = { physical, marksEndsOnly };
    this.pool.set(physical, 'leftover');
  }

  /** Makes the volume exist, once its boot blocks are whole. */
  async endFormat(): Promise<void> {
    if (this.#tombstone) await this.formatBlock(this.#tombstone.physical, this.#tombstone.marksEndsOnly);
    this.#tombstone = undefined;
    await this.flash.sync();
  }

  /** A new label goes on the chip only after the block that last had it is erased. */
  protected name({ kind, label = 0, replaces, placement }: Request, physical: number): Block {
    const sequence = replaces ? nextGeneration(replaces.sequence) : 0;
    const block = { kind, label: kind === 'data' ? this.#freeLabel() : label, sequence, physical };
    // Other blocks may be taken between a boot block and its first page.
    this.#taken.set(block, kind === 'boot' || placement === 'most worn' ? 'out of turn' : 'in turn');
    return block;
  }

  /**
   * A block can look free at both ends and yet hold pages: Inferno copies from the last page down, and a
   * host's cache stores writes in any order. Blocks are taken in one order, so those are among the next few.
   */
  protected async inspect(block: Block): Promise<Condition> {
    if (!block.clean) return 'needs an erase';
    const isOutOfTurn = this.#taken.get(block) === 'out of turn';
    // A torn first page that shows only at a later mount is harmless in a boot block, which counts by its last.
    if (this.#erasedByThisMount.has(block.physical) && (!isOutOfTurn || block.kind === 'boot'))
      return 'blank';
    if (isOutOfTurn || (await this.#mayHideTornPage(block))) return 'needs an erase';
    if (this.#blankInARow >= BLOCKS_IN_DOUBT) return 'blank';
    const raw = this.#scratch.get(this.pages().count * RAW_SIZE);
    await this.flash.read(wholePages(this.flash.geometry, block.physical), raw);
    const marked = Buffer.alloc(RAW_SIZE, 0xff);
    marked.set(encodeSpare('free', NO_PATH, this.pool.eraseCount(block.physical)), PAGE_SIZE);
    let isBlank = true;
    for (let at = 0; at < raw.length && isBlank; at += RAW_SIZE) {
      const page = raw.subarray(at, at + RAW_SIZE);
      isBlank = page.equals(marked) || isErased(page);
    }
    this.#blankInARow = isBlank ? this.#blankInARow + 1 : 0;
    return isBlank ? 'blank' : 'needs an erase';
  }

  protected async afterErase(physical: number): Promise<void> {
    // A host's cache must not store the marks without the erase, nor a later erase without this one.
    await this.flash.sync();
    this.#forgetLabel(physical);
    this.#erasedByThisMount.add(physical);
    await this.#markFree(physical, 0, 1);
    // The erase has cost the block its place in the line. So it must not look free while its first page may be torn.
    const owner = this.pool.owner(physical);
    if (owner && this.#taken.has(owner)) this.#lacksLastMark.add(physical);
    else await this.#markLastPage(physical);
  }

  protected async markBad(physical: number): Promise<void> {
    const { count } = this.pages();
    for (let page = 0; page < count; page++) {
      const run = { block: physical, page, pages: 1, column: PAGE_SIZE + SPARE.status, length: 1 };
      await this.flash.program(run, Uint8Array.of(LATE_FAILURE)).catch((error: unknown) => {
        if (!hasCode(error, 'EBADBLOCK')) throw error;
      });
    }
    await this.flash.sync();
    this.#forgetLabel(physical);
  }

  protected async encode(block: Block, page: number, data: Uint8Array): Promise<void> {
    const { physical } = block;
    const pages = Math.ceil(data.length / PAGE_SIZE);
    const raw = this.#scratch.get(pages * RAW_SIZE);
    const spareWith = (path: number): Buffer =>
      encodeSpare(block.kind as SpareTag, path, this.pool.eraseCount(physical));
    const usual = spareWith(pathOf(block));
    if (block.kind === 'data') this.keepLabel(block.label, physical);
    for (let index = 0, at = 0; index < pages; index++, at += RAW_SIZE) {
      const parameter = block.kind === 'boot' ? this.#parameterOn(page + index) : undefined;
      copyPage(data, index, PAGE_SIZE, raw, at);
      raw.set(parameter === undefined ? usual : spareWith(parameter), at + PAGE_SIZE);
      smartMediaEcc(raw, at, raw, at + PAGE_SIZE + SPARE.firstEcc);
      smartMediaEcc(raw, at + HALF_PAGE, raw, at + PAGE_SIZE + SPARE.secondEcc);
    }
    await this.flash.program(wholePages(this.flash.geometry, physical, page, pages), raw);
    // A last page that is programmed gets its mark with its tag, and that of a boot block always is.
    if (block.kind === 'boot' || page + pages === this.pages().count) this.#lacksLastMark.delete(physical);
    else if (this.#lacksLastMark.has(physical)) await this.#markLastPage(physical);
  }

  /** Blank data and a mark's zeros both have the ECC FF FF FF, so the block stays whole to any reader. */
  protected override async tagPages(block: Block, page: number): Promise<void> {
    const { physical } = block;
    const spares = Array.from({ length: this.pages().count - page }, (_, index) =>
      encodeSpare('boot', this.#parameterOn(page + index) ?? pathOf(block), this.pool.eraseCount(physical)),
    );
    const run = { block: physical, page, pages: spares.length, column: PAGE_SIZE, length: SPARE_SIZE };
    // The last tag declares the copy whole, so it must not reach a disk before the data.
    await this.flash.sync();
    await this.flash.program(run, Buffer.concat(spares));
  }

  protected async decode(block: Block, page: number, into: Uint8Array, thorough: boolean): Promise<Reading> {
    const pages = into.length / PAGE_SIZE;
    const raw = this.#scratch.get(pages * RAW_SIZE);
    await this.flash.read(wholePages(this.flash.geometry, block.physical, page, pages), raw);
    const reading: Reading = { states: [], corrected: 0, nearLimit: false };
    const pathWord = encodeHamming(pathOf(block));
    for (let index = 0, at = 0; index < pages; index++, at += RAW_SIZE) {
      const first = correctSmartMedia(raw, at, raw, at + PAGE_SIZE + SPARE.firstEcc);
      const second = correctSmartMedia(raw, at + HALF_PAGE, raw, at + PAGE_SIZE + SPARE.secondEcc);
      const content = raw.subarray(at, at + PAGE_SIZE);
      const state =
        first === UNCORRECTABLE || second === UNCORRECTABLE
          ? 'bad'
          : stateOf(block, pathWord, content, raw, at + PAGE_SIZE);
      if (state === 'good') {
        reading.corrected += first + second + (thorough ? decodeSpare(raw, at + PAGE_SIZE).corrected : 0);
      }
      reading.states.push(state);
      into.set(content, index * PAGE_SIZE);
    }
    // The code corrects one bit, so one flip is its limit.
    reading.nearLimit = reading.corrected > 0;
    return reading;
  }

  /**
   * Blocks that are unused since the format, which alone marks their inner pages, are taken in one order. So of
   * those only the first can have a torn page that looks blank. Any other that this mount did not erase can.
   */
  async #mayHideTornPage(block: Block): Promise<boolean> {
    if (decodeSpare(await readSpare(this.flash, block.physical, 1)).eraseCount === undefined) return true;
    const isFirst = !this.#hasTakenUnused;
    this.#hasTakenUnused = true;
    return isFirst;
  }

  #markLastPage(physical: number): Promise<void> {
    this.#lacksLastMark.delete(physical);
    return this.#markFree(physical, this.pages().count - 1, 1);
  }

  #markFree(block: number, page: number, pages: number): Promise<void> {
    const marks = Buffer.alloc(pages * SPARE_SIZE, encodeSpare('free', NO_PATH, this.pool.eraseCount(block)));
    return this.flash.program({ block, page, pages, column: PAGE_SIZE, length: SPARE_SIZE }, marks);
  }

  #parameterOn(page: number): number | undefined {
    const names = Object.keys(PARAMETER_PAGES) as (keyof typeof PARAMETER_PAGES)[];
    const name = names.find((candidate) => PARAMETER_PAGES[candidate] === page);
    return name && { ...this.parameters, firstBlock: homeOf(this.parameters) }[name];
  }

  #freeLabel(): number {
    for (let tries = 0; tries < this.lostLabel; tries++) {
      const label = this.#nextLabel;
      this.#nextLabel = (label + 1) % this.lostLabel;
      if (!this.#takenLabels.has(label)) return label;
    }
    throw new LogfsError('ENOSPC', 'no label is left for a data block');
  }

  #forgetLabel(physical: number): void {
    this.#takenLabels.delete(this.#labelAt.get(physical) ?? -1);
    this.#labelAt.delete(physical);
  }
}

/** Two flips in a tag or a path do not lose a page, since we know what both should be. */
function stateOf(block: Block, pathWord: number, content: Buffer, raw: Buffer, spareAt: number): PageState {
  const tagFlips = oneBits(raw[spareAt + SPARE.tag] ^ TAGS[block.kind as SpareTag]);
  const pathFlips = oneBits(raw.readUInt32BE(spareAt + SPARE.path) ^ pathWord);
  // The paths of a boot block's inner pages are not its own.
  if (tagFlips <= 2 && (pathFlips <= 2 || block.kind === 'boot')) return 'good';
  return decodeSpare(raw, spareAt).tag === 'free' && isErased(content) ? 'blank' : 'bad';
}
