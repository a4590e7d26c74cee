import { type SortedMap, sortedMap } from '../util/sorted-map.js';
import type { Extent } from './segments.js';

/** Extents by their start. Most files have one, and a tree for it would be half of the file's memory. */
export class ExtentMap {
  #only?: Extent;
  #tree?: SortedMap<Extent>;

  get(start: number): Extent | undefined {
    return this.#only?.start === start ? this.#only : this.#tree?.get(start);
  }

  /** The last that starts before `position`. */
  before(position: number): Extent | undefined {
    if (this.#only) return this.#only.start < position ? this.#only : undefined;
    return this.#tree?.nextLowerPair(position)?.[1];
  }

  /** Those that start in a range, in order. */
  between(from: number, to: number): Extent[] {
    if (this.#only) return this.#only.start >= from && this.#only.start < to ? [this.#only] : [];
    const found: Extent[] = [];
    this.#tree?.forRange(from, to, false, (_, extent) => {
      found.push(extent);
    });
    return found;
  }

  all(): Extent[] {
    return this.#only ? [this.#only] : (this.#tree?.valuesArray() ?? []);
  }

  /** It replaces one that has the same start. */
  set(extent: Extent): void {
    if (this.#only && this.#only.start !== extent.start) {
      this.#tree = sortedMap();
      this.#tree.set(this.#only.start, this.#only);
      this.#only = undefined;
    }
    if (this.#tree) this.#tree.set(extent.start, extent);
    else this.#only = extent;
  }

  delete(start: number): void {
    if (this.#only?.start === start) this.#only = undefined;
    else this.#tree?.delete(start);
  }
}
