import { assert } from '../util/assert.js';
import { ExtentMap } from './extent-map.js';
import { Holding } from './ledger.js';
import type { Extent, FileIdentity, Segment, Segments } from './segments.js';

export function endOf(extent: Extent): number {
  return extent.start + extent.length;
}

/** The part of an extent from `start` to `end` in its file. */
export function slice(extent: Extent, start: number, end: number): Extent {
  const { file, segment, cost, origin } = extent;
  return { file, start, length: end - start, segment, at: extent.at + start - extent.start, cost, origin };
}

/** A file's extents, disjoint and in order. Every change is told to the segments. */
export class Extents {
  readonly holding: Holding = new Holding();
  readonly #file: FileIdentity;
  readonly #segments: Segments;
  readonly #byStart = new ExtentMap();

  constructor(file: FileIdentity, segments: Segments) {
    this.#file = file;
    this.#segments = segments;
  }

  all(): Extent[] {
    return this.#byStart.all();
  }

  overlapping(start: number, end: number): Extent[] {
    const before = this.#byStart.before(start);
    const found = this.#byStart.between(start, end);
    if (before && endOf(before) > start) found.unshift(before);
    return found;
  }

  /** Trims, splits or drops whatever the new extent covers, and joins it to one that it continues. */
  insert(start: number, length: number, segment: Segment, at: number, cost: number, origin?: Segment): void {
    let before = this.#byStart.before(start + length);
    if (before && endOf(before) > start) {
      this.punch(start, start + length);
      before = this.#byStart.before(start);
    }
    const continues =
      before?.segment === segment && endOf(before) === start && before.at + before.length === at && !origin;
    if (before && continues) {
      this.#remove(before);
      this.#add(slice(before, before.start, start + length));
    } else this.#add({ file: this.#file, start, length, segment, at, cost, origin });
  }

  punch(start: number, end: number): void {
    for (const extent of this.overlapping(start, end)) {
      this.#remove(extent);
      if (extent.start < start) this.#add(slice(extent, extent.start, start));
      if (endOf(extent) > end) this.#add(slice(extent, end, endOf(extent)));
    }
  }

  /** Says that an extent's bytes, or its record, are now somewhere else. */
  repoint(extent: Extent, segment: Segment, at: number, origin?: Segment): void {
    const { file, start, length, cost } = extent;
    assert(this.#byStart.get(start) === extent, 'only an extent that its file still has can be moved');
    this.#segments.detach(extent, this.holding);
    this.#add({ file, start, length, segment, at, cost, origin });
  }

  #add(extent: Extent): void {
    this.#byStart.set(extent);
    this.#segments.attach(extent, this.holding);
  }

  #remove(extent: Extent): void {
    this.#byStart.delete(extent.start);
    this.#segments.detach(extent, this.holding);
  }
}
