import { markBytes } from '../../hal/bad-block-mark.js';
import { isErased } from '../../hal/bytes.js';
import { type Chip, type ChipSpec, resolveChip } from '../../hal/chips.js';
import { LogfsError } from '../../hal/errors.js';
import type { Run, Traits } from '../../hal/flash.js';
import { describeGeometry, type Geometry, rawBlockSize, rawPageSize } from '../../hal/geometry.js';
import { Random } from '../../hal/random.js';
import { checkBlock, checkRun, pieceOf } from '../../hal/run.js';
import { BlockStore } from './block-store.js';
import { FaultPlan, type Operation, type PlannedCut } from './faults.js';
import { Meter } from './meter.js';
import { misuse, ProgramRules } from './program-rules.js';
import { readUnstable, TEARS, tearErase, tearProgram } from './tears.js';
import { VolatileCache } from './volatile-cache.js';

export interface SimulatorOptions {
  /** Decides every random fault, so that a run can be replayed. The default is 1. */
  readonly seed?: number;
  /** A raw dump to start from, which is copied. The default is a blank chip. */
  readonly image?: Uint8Array;
  /** Factory-bad blocks, marked on page 0 or on the page given. NOR has no marks: there they just fail. */
  readonly badBlocks?: readonly (number | { readonly block: number; readonly page: number })[];
  /** Allows what is otherwise `EMISUSE`: programming over a torn program, or after a torn erase. */
  readonly allowTornReuse?: boolean;
  /**
   * Acts as an image file on a host that loses power: after a cut, each 512-byte sector written since
   * the last `sync` holds its synced content or any later one.
   */
  readonly volatileCache?: boolean;
}

function isZeros(data: Uint8Array): boolean {
  return data.every((byte) => byte === 0);
}

/** A simulated chip, with the calls of `Flash` in synchronous form. */
export class FlashArray {
  readonly chip: Chip;
  readonly geometry: Geometry;
  readonly traits: Traits;
  readonly faults: FaultPlan;
  readonly meter: Meter;
  readonly #rules: ProgramRules;
  readonly #store: BlockStore;
  readonly #random: Random;
  readonly #cache?: VolatileCache;
  readonly #factoryBad: Set<number>;
  readonly #allowTornReuse: boolean;
  #supply: 'on' | 'failing' | 'off' = 'on';
  #powerCycle = 0;

  /** Given another array, it is a copy that shares memory with it until either writes. */
  constructor(source: ChipSpec | FlashArray, options: SimulatorOptions = {}) {
    const original = source instanceof FlashArray ? source : undefined;
    this.chip = source instanceof FlashArray ? source.chip : resolveChip(source);
    this.geometry = this.chip.geometry;
    this.traits = this.chip.traits;
    if (original) {
      this.faults = original.faults.clone();
      this.meter = original.meter.clone();
      this.#rules = original.#rules;
      this.#store = original.#store.clone();
      this.#random = options.seed === undefined ? original.#random.clone() : new Random(options.seed);
      this.#cache = original.#cache?.cloneOnto(this.#store);
      this.#factoryBad = original.#factoryBad;
      this.#allowTornReuse = original.#allowTornReuse;
      this.#supply = original.#supply;
      this.#powerCycle = original.#powerCycle;
      return;
    }
    this.faults = new FaultPlan(this.geometry);
    this.meter = new Meter(this.geometry);
    this.#rules = new ProgramRules(this.geometry, this.traits);
    this.#store = new BlockStore(this.geometry, this.#rules.useCounters);
    this.#random = new Random(options.seed);
    this.#cache = options.volatileCache ? new VolatileCache(this.geometry, this.#store) : undefined;
    this.#factoryBad = new Set();
    this.#allowTornReuse = options.allowTornReuse ?? false;
    if (options.image) this.#load(options.image);
    for (const bad of options.badBlocks ?? []) {
      if (typeof bad === 'number') this.#makeFactoryBad(bad, 0);
      else this.#makeFactoryBad(bad.block, bad.page);
    }
  }

  get powered(): boolean {
    return this.#supply !== 'off';
  }

  /** The power-fail signal, which stays up while the power is off. */
  get failing(): boolean {
    return this.#supply !== 'on';
  }

  read(run: Run, into: Uint8Array): void {
    this.#needPower();
    checkRun(this.geometry, run, into);
    for (let index = 0; index < run.pages; index++) {
      this.#readPage(run.block, run.page + index, run.column, pieceOf(run, into, index));
    }
  }

  program(run: Run, data: Uint8Array): void {
    this.#needPower();
    checkRun(this.geometry, run, data);
    for (let index = 0; index < run.pages; index++) {
      this.#programPage(run.block, run.page + index, run.column, pieceOf(run, data, index));
    }
  }

  erase(block: number): void {
    this.#needPower();
    checkBlock(this.geometry, block);
    this.#needSteadyPower();
    if (this.#factoryBad.has(block))
      throw misuse(`block ${block} is factory-bad, and an erase destroys its mark`);
    const operation = { kind: 'erase', block } as const;
    const cut = this.#begin(operation);
    const failed = this.faults.fails(operation, false, this.#random);
    this.meter.erase(block);
    this.#cache?.beforeErase(block);
    if (failed) {
      const tear = this.#random.pick(['untouched', 'partial'] as const);
      tearErase(this.#random, tear, this.#store.edit(block), this.geometry.pagesPerBlock);
    } else if (cut?.moment === 'during') {
      const torn = this.#store.edit(block);
      tearErase(this.#random, cut.tear ?? this.#random.pick(TEARS), torn, this.geometry.pagesPerBlock);
      torn.forgetUses();
      torn.eraseTorn = !this.#allowTornReuse;
    } else {
      this.#store.erase(block);
    }
    if (cut) this.#interrupt();
    if (failed) throw new LogfsError('EBADBLOCK', `the erase of block ${block} failed`);
  }

  sync(): void {
    this.#needPower();
    this.#cache?.sync();
  }

  cutPower(): void {
    this.#supply = 'off';
    for (const block of this.#cache?.lose(this.#random) ?? []) this.#rules.infer(block);
  }

  /** Also lowers the signal, and cancels a cut or a signal that is still to come. */
  powerOn(): void {
    this.#supply = 'on';
    this.#powerCycle++;
    this.faults.cancelPowerFaults();
  }

  clone(options: Pick<SimulatorOptions, 'seed'> = {}): FlashArray {
    return new FlashArray(this, options);
  }

  /** A raw dump, in which unstable bits are as one read finds them. */
  toImage(): Uint8Array {
    const size = rawBlockSize(this.geometry);
    const pageBytes = rawPageSize(this.geometry);
    const image = new Uint8Array(size * this.geometry.blocks).fill(0xff);
    // Taking a dump must not change the faults that are to come.
    const random = this.#random.clone();
    for (let index = 0; index < this.geometry.blocks; index++) {
      const block = this.#store.find(index);
      if (!block) continue;
      const raw = block.toBytes(image.subarray(index * size, (index + 1) * size));
      for (const bits of block.unstable) {
        readUnstable(random, bits, this.#powerCycle, 0, raw.subarray(bits.page * pageBytes));
      }
    }
    return image;
  }

  peek(block: number, page: number): Uint8Array {
    const raw = new Uint8Array(rawPageSize(this.geometry)).fill(0xff);
    this.#checkPlace(block, page, 0, raw);
    this.#store.find(block)?.read(page, 0, raw);
    return raw;
  }

  poke(block: number, page: number, column: number, bytes: Uint8Array): void {
    this.#checkPlace(block, page, column, bytes);
    this.#store.edit(block).cells(page).set(bytes, column);
  }

  flipBit(block: number, page: number, column: number, bit: number): void {
    this.#checkPlace(block, page, column, new Uint8Array(1));
    if (bit !== (bit & 7)) throw new LogfsError('EINVAL', `a byte has bits 0 to 7, and no bit ${bit}`);
    this.#store.edit(block).cells(page)[column] ^= 1 << bit;
  }

  age(flipsPerPage: number): void {
    if (!(flipsPerPage >= 0 && flipsPerPage <= rawPageSize(this.geometry) * 8)) {
      throw new LogfsError('EINVAL', `a page cannot gain ${flipsPerPage} flipped bits`);
    }
    for (let block = 0; block < this.geometry.blocks; block++) {
      for (let page = 0; page < this.geometry.pagesPerBlock; page++) {
        if (!this.#store.find(block)?.holds(page)) continue;
        const flips = Math.floor(flipsPerPage + this.#random.fraction());
        for (let flip = 0; flip < flips; flip++) this.#flipAnyBit(block, page);
      }
    }
  }

  #readPage(index: number, page: number, column: number, into: Uint8Array): void {
    this.meter.read(index, page, column, into.length);
    const block = this.#store.find(index);
    if (!block) {
      into.fill(0xff);
      return;
    }
    block.read(page, column, into);
    for (const bits of block.unstable) {
      if (bits.page === page) readUnstable(this.#random, bits, this.#powerCycle, column, into);
    }
    if (this.faults.flipsPerRead > 0 && this.#random.chance(this.faults.flipsPerRead)) {
      this.#flipAnyBit(index, this.#random.below(this.geometry.pagesPerBlock));
    }
  }

  #programPage(index: number, page: number, column: number, data: Uint8Array): void {
    this.#needSteadyPower();
    if (this.#factoryBad.has(index))
      throw misuse(`block ${index} is factory-bad, and must not be programmed`);
    const isMark = this.#rules.isMark(column, data);
    if (!isMark && !this.#finishesZeros(index, page, column, data))
      this.#rules.check(this.#store.find(index), index, page, column, data.length);
    const operation = { kind: 'program', block: index, page } as const;
    const cut = this.#begin(operation);
    const failed = this.faults.fails(operation, isMark, this.#random);
    const torn = cut?.moment === 'during';
    this.meter.program(column, data.length);
    this.#cache?.beforeProgram(index, page, column, data.length);
    const block = this.#store.edit(index);
    if (torn) tearProgram(this.#random, cut.tear ?? this.#random.pick(TEARS), block, page, column, data);
    else if (failed) tearProgram(this.#random, 'partial', block, page, column, data);
    else block.program(page, column, data);
    // Nobody can tell that zeros were torn or have failed if none shows, and zeros again can only finish them.
    const mayRepeat = (torn && this.#allowTornReuse) || ((torn || failed) && isZeros(data));
    if (!isMark && !mayRepeat) this.#rules.record(block, page, column, data.length);
    if (cut) this.#interrupt();
    if (failed) throw new LogfsError('EBADBLOCK', `the program of page ${page} in block ${index} failed`);
  }

  /** After a loss in the cache, uses are judged by the bytes, so torn zeros would pass for a finished program. */
  #finishesZeros(block: number, page: number, column: number, data: Uint8Array): boolean {
    if (!this.#cache || !isZeros(data)) return false;
    return !isZeros(this.peek(block, page).subarray(column, column + data.length));
  }

  /** Throws if the operation does not get to start, and otherwise gives the cut that will end it. */
  #begin(operation: Operation): PlannedCut | undefined {
    this.faults.begin(operation);
    const signal = this.faults.dueSignal();
    const cut = this.faults.dueCut();
    if (signal?.cut || cut?.moment === 'before') this.cutPower();
    else if (signal && this.powered) this.#supply = 'failing';
    this.#needSteadyPower();
    return cut;
  }

  #interrupt(): void {
    this.cutPower();
    this.#needPower();
  }

  #needPower(): void {
    if (!this.powered) throw new LogfsError('EPOWERFAIL', 'the power to the simulated chip was cut');
  }

  #needSteadyPower(): void {
    this.#needPower();
    if (this.failing) throw new LogfsError('EPOWERFAIL', 'the power to the simulated chip is failing');
  }

  #flipAnyBit(block: number, page: number): void {
    const cells = this.#store.edit(block).cells(page);
    cells[this.#random.below(cells.length)] ^= 1 << this.#random.below(8);
  }

  #checkPlace(block: number, page: number, column: number, bytes: Uint8Array): void {
    checkRun(this.geometry, { block, page, pages: 1, column, length: bytes.length }, bytes);
  }

  #load(image: Uint8Array): void {
    const size = rawBlockSize(this.geometry);
    const needed = size * this.geometry.blocks;
    if (image.length !== needed) {
      const shape = describeGeometry(this.geometry);
      throw new LogfsError(
        'EINVAL',
        `the image has ${image.length} bytes, but a ${shape} chip has ${needed}`,
      );
    }
    for (let index = 0; index < this.geometry.blocks; index++) {
      const raw = image.subarray(index * size, (index + 1) * size);
      if (isErased(raw)) continue;
      const block = this.#store.edit(index);
      block.load(raw);
      this.#rules.infer(block);
    }
  }

  #makeFactoryBad(block: number, page: number): void {
    if (this.geometry.spareSize === 0) {
      this.faults.failBlock(block);
      return;
    }
    this.poke(block, page, markBytes(this.geometry).column, Uint8Array.of(0));
    this.#factoryBad.add(block);
  }
}
