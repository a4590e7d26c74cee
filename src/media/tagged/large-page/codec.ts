import { isErased } from '../../../../hal/bytes.js';
import type { Flash } from '../../../../hal/flash.js';
import { rawPageSize } from '../../../../hal/geometry.js';
import { wholePages } from '../../../../hal/run.js';
import type { PageShape, Reading } from '../../block.js';
import { copyPage, Scratch } from '../../raw.js';
import type { Codec, Tag } from '../tag.js';
import { PageCodes, type UncodedRun } from './page-codes.js';
import { encodeTag, isSameBlock, TAG_AT, TAG_SIZE } from './spare.js';

/** A block is rewritten once one step has this share of the flips that the code can correct. */
const NEAR_LIMIT = 0.75;

export class LargePageCodec implements Codec {
  readonly #flash: Flash;
  readonly #pageSize: number;
  readonly #rawSize: number;
  readonly #codes: PageCodes;
  readonly #defersCodes: boolean;
  readonly #strength: number;
  readonly #spares = new WeakMap<Tag, Buffer>();
  readonly #scratch = new Scratch();

  /** With `defersCodes`, it is the device that adds the CRC and the codes. */
  constructor(flash: Flash, strength: number, defersCodes = false) {
    this.#flash = flash;
    this.#pageSize = flash.geometry.pageSize;
    this.#rawSize = rawPageSize(flash.geometry);
    this.#codes = new PageCodes(flash.geometry, strength);
    this.#defersCodes = defersCodes;
    this.#strength = strength;
  }

  pages(): PageShape {
    return { size: this.#pageSize, count: this.#flash.geometry.pagesPerBlock };
  }

  encode(tag: Tag, physical: number, page: number, data: Uint8Array): Promise<void> {
    const size = this.#pageSize;
    const pages = Math.ceil(data.length / size);
    const raw = this.#scratch.get(pages * this.#rawSize);
    const spare = this.#spareOf(tag);
    for (let index = 0, at = 0; index < pages; index++, at += this.#rawSize) {
      copyPage(data, index, size, raw, at);
      raw.set(spare, at + size);
    }
    if (page === 0 && tag.kind === 'anchor') encodeTag(tag, size, raw.subarray(size), true);
    const run = wholePages(this.#flash.geometry, physical, page, pages);
    const uncoded: UncodedRun = { strength: this.#strength, ...run };
    if (!this.#defersCodes) this.#codes.add(raw, 0, page, pages);
    return this.#flash.program(this.#defersCodes ? uncoded : run, raw);
  }

  async decode(
    tag: Tag,
    physical: number,
    page: number,
    into: Uint8Array,
    thorough: boolean,
  ): Promise<Reading> {
    const size = this.#pageSize;
    const pages = into.length / size;
    const raw = this.#scratch.get(pages * this.#rawSize);
    await this.#flash.read(wholePages(this.#flash.geometry, physical, page, pages), raw);
    const expected = this.#spareOf(tag);
    const reading: Reading = { states: [], corrected: 0, nearLimit: false };
    for (let index = 0, at = 0; index < pages; index++, at += this.#rawSize) {
      // No code covers the two bytes of the mark, so flips there must not fail the CRC.
      raw.writeUInt16LE(0xffff, at + size);
      const intact = this.#codes.passesCrc(raw, at, page + index);
      const flips = !intact ? this.#codes.correct(raw, at) : thorough ? this.#flipsInParity(raw, at) : [];
      if (!flips) reading.states.push('bad');
      else if (!intact && !this.#codes.passesCrc(raw, at, page + index)) {
        reading.states.push(isErased(raw.subarray(at, at + size + TAG_AT + TAG_SIZE)) ? 'blank' : 'bad');
      } else if (!isSameBlock(raw, at + size, expected)) reading.states.push('bad');
      else {
        reading.states.push('good');
        for (const bits of flips) {
          reading.corrected += bits;
          reading.nearLimit ||= bits >= this.#strength * NEAR_LIMIT;
        }
      }
      raw.copy(into, index * size, at, at + size);
    }
    return reading;
  }

  /** A block's spare area, still without the CRC and the codes. */
  #spareOf(tag: Tag): Buffer {
    let spare = this.#spares.get(tag);
    if (!spare) {
      spare = Buffer.allocUnsafe(this.#rawSize - this.#pageSize).fill(0xff);
      encodeTag(tag, this.#pageSize, spare);
      this.#spares.set(tag, spare);
    }
    return spare;
  }

  /**
   * For a page whose CRC holds, so that its content is right whatever its parity says. Parity that is beyond
   * the code corrects nothing any more, and counts as a step at the limit.
   */
  #flipsInParity(raw: Buffer, at: number): number[] {
    const copy = Buffer.from(raw.subarray(at, at + this.#rawSize));
    return this.#codes.correct(copy, 0) ?? [this.#strength];
  }
}
