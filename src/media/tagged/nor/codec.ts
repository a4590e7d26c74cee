import { crc32 } from 'node:zlib';
import { isErased } from '../../../../hal/bytes.js';
import type { Flash, Run } from '../../../../hal/flash.js';
import { blockSize } from '../../../../hal/geometry.js';
import { roundUp } from '../../../util/bytes.js';
import type { BlockKind, PageShape, PageState, Reading } from '../../block.js';
import { copyPage, Scratch } from '../../raw.js';
import type { Codec, Tag } from '../tag.js';
import { blockSeed, encodeHeader, HEADER_SIZE } from './header.js';

const CRC_SIZE = 4;
const BLANK_CRC = 0xffffffff;
/** Before they are rounded up to the write unit. Frames and anchors have small pages, so that each wastes little. */
const SMALL_PAGE = 32;
const OTHER_PAGE = 256 + CRC_SIZE;
/** Enough that a flipped bit is no mark. */
const SMALLEST_MARK = 4;

/** After its header, a block is a row of pages of our own making: content, and then a CRC. */
export class NorCodec implements Codec {
  readonly #flash: Flash;
  readonly #writeUnit: number;
  readonly #headerSpan: number;
  readonly #scratch = new Scratch();

  constructor(flash: Flash, writeUnit: number) {
    this.#flash = flash;
    this.#writeUnit = writeUnit;
    this.#headerSpan = roundUp(HEADER_SIZE, writeUnit);
  }

  pages(kind?: BlockKind): PageShape {
    const stride = roundUp(kind === 'log' || kind === 'anchor' ? SMALL_PAGE : OTHER_PAGE, this.#writeUnit);
    const count = Math.floor((blockSize(this.#flash.geometry) - this.#headerSpan) / stride);
    return { size: stride - CRC_SIZE, count };
  }

  async encode(
    tag: Tag,
    physical: number,
    page: number,
    data: Uint8Array,
    ahead?: Uint8Array,
  ): Promise<void> {
    const { size } = this.pages(tag.kind);
    const stride = size + CRC_SIZE;
    const pages = Math.ceil(data.length / size);
    const header = page === 0 ? this.#headerSpan : 0;
    const raw = this.#scratch.get(header + pages * stride + (ahead?.length ?? 0));
    if (ahead) raw.set(ahead, header + pages * stride);
    if (header) raw.fill(0xff, 0, header).set(encodeHeader(tag));
    const seed = blockSeed(tag);
    for (let index = 0, at = header; index < pages; index++, at += stride) {
      copyPage(data, index, size, raw, at);
      raw.writeUInt32LE(pageCrc(raw.subarray(at, at + size), seed + page + index), at + size);
    }
    const start = this.#headerSpan + page * stride - header;
    for (const [run, piece] of runsOver(this.#flash, physical, start, raw))
      await this.#flash.program(run, piece);
  }

  markRun(physical: number, page: number): Run {
    const { pageSize } = this.#flash.geometry;
    const offset = this.#headerSpan + page * (this.pages('boot').size + CRC_SIZE);
    const length = Math.min(pageSize, roundUp(SMALLEST_MARK, this.#writeUnit));
    return {
      block: physical,
      page: Math.floor(offset / pageSize),
      pages: 1,
      column: offset % pageSize,
      length,
    };
  }

  async decode(tag: Tag, physical: number, page: number, into: Uint8Array): Promise<Reading> {
    const { size } = this.pages(tag.kind);
    const stride = size + CRC_SIZE;
    const raw = this.#scratch.get((into.length / size) * stride);
    await readBytes(this.#flash, physical, this.#headerSpan + page * stride, raw);
    const seed = blockSeed(tag);
    const states: PageState[] = [];
    const { buffer, byteOffset } = raw;
    for (let index = 0, at = 0; at < raw.length; index++, at += stride) {
      const content = new Uint8Array(buffer, byteOffset + at, size);
      const stored = raw.readUInt32LE(at + size);
      if (pageCrc(content, seed + page + index) === stored) states.push('good');
      else states.push(stored === BLANK_CRC && isErased(content) ? 'blank' : 'bad');
      into.set(content, index * size);
    }
    return { states, corrected: 0, nearLimit: false };
  }
}

function pageCrc(content: Uint8Array, seed: number): number {
  return crc32(content, seed >>> 0);
}

export async function readBytes(
  flash: Flash,
  block: number,
  offset: number,
  into: Uint8Array,
): Promise<void> {
  await Promise.all(runsOver(flash, block, offset, into).map(([run, piece]) => flash.read(run, piece)));
}

/** A range of bytes as at most three runs: the end of a page, whole pages, and the start of a page. */
function runsOver(flash: Flash, block: number, offset: number, bytes: Uint8Array): [Run, Uint8Array][] {
  const { pageSize } = flash.geometry;
  const runs: [Run, Uint8Array][] = [];
  for (let done = 0; done < bytes.length; ) {
    const column = (offset + done) % pageSize;
    const length = Math.min(pageSize - column, bytes.length - done);
    const pages = length === pageSize ? Math.floor((bytes.length - done) / pageSize) : 1;
    const run = { block, page: Math.floor((offset + done) / pageSize), pages, column, length };
    runs.push([run, bytes.subarray(done, done + pages * length)]);
    done += pages * length;
  }
  return runs;
}
