import { clearBits, isErased } from '../../hal/bytes.js';
import { type Geometry, rawBlockSize, rawPageSize } from '../../hal/geometry.js';

/** Cells that are stored as 1, but may read as 0. Programming one to 0 settles it. */
export interface UnstableBits {
  readonly page: number;
  readonly column: number;
  readonly mask: Uint8Array;
  /** If set, they lean one way for a whole power cycle, together with all others of this number. */
  readonly temper?: number;
  /** With a temper: they all read alike, and never as a mixture. */
  readonly inUnison?: boolean;
}

/** The cells of one erase block, and what has been done to them since its last erase. */
export class Block {
  /** Only this owner may change the block. Any other array shares it, and copies it first. */
  owner: object;
  /** How often each area or write unit was programmed. `ProgramRules` says which is which. */
  readonly uses: Uint8Array;
  highestPage = -1;
  eraseTorn = false;
  unstable: readonly UnstableBits[] = [];

  readonly #geometry: Geometry;
  readonly #pageBytes: number;
  readonly #bytes: Uint8Array;
  // Only the columns from #start to #end of a page can differ from FF, so a program needs an AND only
  // there. An #end of 0 is a blank page, whose part of #bytes means nothing.
  readonly #start: Uint32Array;
  readonly #end: Uint32Array;

  constructor(geometry: Geometry, useCounters: number, owner: object) {
    this.owner = owner;
    this.uses = new Uint8Array(useCounters);
    this.#geometry = geometry;
    this.#pageBytes = rawPageSize(geometry);
    this.#bytes = new Uint8Array(Buffer.allocUnsafeSlow(rawBlockSize(geometry)).buffer);
    this.#start = new Uint32Array(geometry.pagesPerBlock);
    this.#end = new Uint32Array(geometry.pagesPerBlock);
  }

  copyFor(owner: object): Block {
    const copy = new Block(this.#geometry, this.uses.length, owner);
    const pagesHeld = this.#end.findLastIndex((end) => end > 0) + 1;
    copy.#bytes.set(this.#bytes.subarray(0, pagesHeld * this.#pageBytes));
    copy.#start.set(this.#start);
    copy.#end.set(this.#end);
    copy.uses.set(this.uses);
    copy.highestPage = this.highestPage;
    copy.eraseTorn = this.eraseTorn;
    copy.unstable = this.unstable;
    return copy;
  }

  erase(): void {
    this.#end.fill(0);
    this.unstable = [];
    this.forgetUses();
  }

  forgetUses(): void {
    this.uses.fill(0);
    this.highestPage = -1;
    this.eraseTorn = false;
  }

  /** False only for a page that is certainly all FF. */
  holds(page: number): boolean {
    return this.#end[page] > 0;
  }

  /** The stored bits, in which unstable ones are 1. */
  read(page: number, column: number, into: Uint8Array): void {
    const at = page * this.#pageBytes + column;
    if (this.holds(page)) into.set(this.#bytes.subarray(at, at + into.length));
    else into.fill(0xff);
  }

  program(page: number, column: number, data: Uint8Array): void {
    const base = page * this.#pageBytes;
    const from = Math.max(column, this.#start[page]) - column;
    const to = Math.min(column + data.length, this.#end[page]) - column;
    this.#cover(page, column, data.length);
    if (from >= to) {
      this.#bytes.set(data, base + column);
      return;
    }
    if (from > 0) this.#bytes.set(data.subarray(0, from), base + column);
    clearBits(this.#bytes.subarray(base + column + from, base + column + to), data.subarray(from, to));
    if (to < data.length) this.#bytes.set(data.subarray(to), base + column + to);
  }

  toBytes(into: Uint8Array = new Uint8Array(this.#bytes.length)): Uint8Array {
    for (let page = 0; page < this.#end.length; page++) this.read(page, 0, this.#pageOf(into, page));
    return into;
  }

  /** Replaces every cell by the bytes of a raw block. */
  load(raw: Uint8Array): void {
    this.erase();
    for (let page = 0; page < this.#end.length; page++) {
      const bytes = this.#pageOf(raw, page);
      if (!isErased(bytes)) this.program(page, 0, bytes);
    }
  }

  /** The cells of a raw page, to be changed in place. */
  cells(page: number): Uint8Array {
    const cells = this.#pageOf(this.#bytes, page);
    if (!this.holds(page)) cells.fill(0xff);
    this.#cover(page, 0, this.#pageBytes);
    return cells;
  }

  #pageOf(raw: Uint8Array, page: number): Uint8Array {
    return raw.subarray(page * this.#pageBytes, (page + 1) * this.#pageBytes);
  }

  #cover(page: number, column: number, length: number): void {
    if (this.holds(page)) {
      this.#start[page] = Math.min(this.#start[page], column);
      this.#end[page] = Math.max(this.#end[page], column + length);
      return;
    }
    if (length < this.#pageBytes)
      this.#bytes.fill(0xff, page * this.#pageBytes, (page + 1) * this.#pageBytes);
    this.#start[page] = column;
    this.#end[page] = column + length;
  }
}
