import type { PageShape } from '../media/block.js';

/** The part of a layout's rules that says what content costs. */
export interface Prices {
  readonly sharesPages: boolean;
  readonly inlineLimit: number;
  readonly blockCost: number;
  extentCost(muid: string, inlineBytes: number): number;
}

/** What one file has on flash. */
export class Holding {
  /** What it takes of data pages, or would if none of it were inline. */
  bytes = 0;
  extents = 0;
  /** Those that end in the middle of a page which other files may share. */
  oddExtents = 0;
  /** For small pieces that stay in the log for good, and count in none of the above. */
  inlineCost = 0;
}

/** What files are charged. */
export interface Bill {
  bytes: number;
  /** Bytes of the compacted log. */
  metadata: number;
  /** The most blocks whose last page they can leave part empty. */
  oddEnds: number;
}

/** A file's bill covers this many extents for each of its blocks, and as many again. */
const PREPAID_EXTENTS = 3;
/** Beside one for each block, a write can make an extent by starting late, by its tail, and by a split. */
const EXTENTS_A_WRITE = 3;
/** Records are priced as if this user had made them, so that a price does not depend on who did. */
const USUAL_OWNER = 'inferno';

/**
 * Charges each file by its size alone, unless it is in many more pieces than a file of that size usually is.
 * Where its bytes lie, and how often they have been moved, makes no difference. So removing a file gives back
 * exactly what writing another of that size costs.
 */
export class Ledger {
  readonly total: Bill = { bytes: 0, metadata: 0, oddEnds: 0 };
  readonly #prices: Prices;
  readonly #pageSize: number;
  readonly #blockSize: number;
  readonly #extentCost: number;

  constructor({ size, count }: PageShape, prices: Prices) {
    this.#prices = prices;
    this.#pageSize = size;
    this.#blockSize = size * count;
    this.#extentCost = prices.extentCost(USUAL_OWNER, 0);
  }

  /** Adds an extent to a file, or takes one away. Without `dataBytes`, it is not in data pages. */
  count(holding: Holding, sign: 1 | -1, length: number, dataBytes?: number): void {
    this.add(this.total, holding, -1);
    const { sharesPages, inlineLimit } = this.#prices;
    if (dataBytes === undefined && !sharesPages && length <= inlineLimit) {
      holding.inlineCost += sign * this.#prices.extentCost(USUAL_OWNER, length);
    } else {
      holding.extents += sign;
      // A longer piece is inline only if the log page happened to have room, so it pays for a page all the same.
      holding.bytes += sign * (dataBytes ?? (sharesPages ? 0 : this.#pageSize));
      if (sharesPages && length % this.#pageSize > 0) holding.oddExtents += sign;
    }
    this.add(this.total, holding, 1);
  }

  /** Adds a file's charge to a bill, or takes it off. */
  add(bill: Bill, { bytes, extents, oddExtents, inlineCost }: Readonly<Holding>, sign: 1 | -1): void {
    const blocks = Math.ceil(bytes / this.#blockSize);
    const unpaid = Math.max(0, extents - PREPAID_EXTENTS * (blocks + 1));
    bill.bytes += sign * bytes;
    bill.metadata += sign * (blocks * this.#prices.blockCost + unpaid * this.#extentCost + inlineCost);
    if (oddExtents > 0) bill.oddEnds += sign * Math.max(PREPAID_EXTENTS, oddExtents);
  }

  /** The most that a file can hold after a write. For a new file, its charge is then exact. */
  afterWrite(before: Readonly<Holding>, position: number, length: number): Holding {
    const after = new Holding();
    after.bytes = before.bytes;
    after.extents = before.extents;
    after.oddExtents = before.oddExtents;
    after.inlineCost = before.inlineCost;
    if (length === 0) return after;
    const { sharesPages, inlineLimit } = this.#prices;
    const tail = length % this.#pageSize;
    after.bytes += length;
    after.extents += Math.ceil(length / this.#blockSize) + EXTENTS_A_WRITE;
    if (sharesPages) {
      if (tail > 0 || position % this.#pageSize > 0) after.oddExtents += EXTENTS_A_WRITE;
    } else if (tail > inlineLimit) after.bytes += this.#pageSize - tail;
    else if (tail > 0) {
      after.bytes -= tail;
      after.extents--;
      after.inlineCost += this.#prices.extentCost(USUAL_OWNER, tail);
    }
    return after;
  }
}
