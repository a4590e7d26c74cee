import type { Run } from '../../hal/flash.js';
import { type Geometry, rawBlockSize, rawPageSize } from '../../hal/geometry.js';
import { pieceOf } from '../../hal/run.js';
import type { HostFile } from './host-file.js';

const FILL_BYTES = 2 ** 20;

/** Reads, programs and erases the bytes of a raw dump, with as few calls to the host as it can. */
export class ImageCells {
  bytesWritten = 0;
  readonly #file: HostFile;
  readonly #header: number;
  readonly #pageBytes: number;
  readonly #blockBytes: number;
  /** In the blocks before this one, the FF of blank cells is left out of the file until `writeBlanks`. */
  #deferredBlocks: number;
  /** For each block, the offset from which it is known to be blank. */
  readonly #blankFrom: Uint32Array;
  readonly #blank: Uint8Array;
  readonly #oldWords: Int32Array;
  readonly #newWords: Int32Array;

  constructor(file: HostFile, geometry: Geometry, content: 'existing' | 'new', header = 0) {
    this.#header = header;
    this.#file = file;
    this.#pageBytes = rawPageSize(geometry);
    this.#blockBytes = rawBlockSize(geometry);
    this.#deferredBlocks = content === 'new' ? geometry.blocks : 0;
    this.#blankFrom = new Uint32Array(geometry.blocks).fill(content === 'new' ? 0 : this.#blockBytes);
    this.#blank = new Uint8Array(FILL_BYTES).fill(0xff);
    this.#oldWords = new Int32Array(Math.ceil(this.#blockBytes / 4));
    this.#newWords = new Int32Array(this.#oldWords.length);
  }

  read(run: Run, into: Uint8Array): void {
    const { start, span } = this.#locate(run);
    if (span === into.length) {
      this.#readSpan(run.block, start, into);
      return;
    }
    const bytes = new Uint8Array(this.#oldWords.buffer, 0, span);
    this.#readSpan(run.block, start, bytes);
    for (let index = 0; index < run.pages; index++) {
      const at = index * this.#pageBytes;
      into.set(bytes.subarray(at, at + run.length), index * run.length);
    }
  }

  program(run: Run, data: Uint8Array): void {
    const { start, span } = this.#locate(run);
    const base = run.block * this.#blockBytes;
    const blankFrom = this.#blankFrom[run.block];
    const onBlank = start >= blankFrom;
    const bytes = onBlank && span === data.length ? data : this.#spread(run, data, span);
    if (!onBlank) this.#keepOldZeros(run.block, start, span);
    else if (run.block < this.#deferredBlocks) this.#fill(base + blankFrom, base + start);
    this.#blankFrom[run.block] = Math.max(blankFrom, start + span);
    this.#write(base + start, bytes);
  }

  /** Counts blank, whole pages as programmed, and leaves it to the caller to write them. Otherwise gives false. */
  setAside(run: Run): boolean {
    const { start, span } = this.#locate(run);
    const base = run.block * this.#blockBytes;
    if (start < this.#blankFrom[run.block] || run.length !== this.#pageBytes) return false;
    if (run.block < this.#deferredBlocks) this.#fill(base + this.#blankFrom[run.block], base + start);
    this.#blankFrom[run.block] = start + span;
    this.bytesWritten += span;
    return true;
  }

  erase(block: number): void {
    const base = block * this.#blockBytes;
    if (block >= this.#deferredBlocks) this.#fill(base, base + this.#blankFrom[block]);
    this.#blankFrom[block] = 0;
  }

  /** Completes a new file from a block on. It pauses after each piece, for the caller to flush but not to program. */
  *writeBlanks(firstBlock: number): Generator<void> {
    let from = firstBlock * this.#blockBytes;
    for (let block = firstBlock; block < this.#deferredBlocks; block++) {
      const base = block * this.#blockBytes;
      if (this.#blankFrom[block] === 0 && base - from < FILL_BYTES) continue;
      this.#fill(from, base);
      from = base + this.#blankFrom[block];
      yield;
    }
    this.#fill(from, this.#deferredBlocks * this.#blockBytes);
    this.#deferredBlocks = Math.min(firstBlock, this.#deferredBlocks);
  }

  /** The bytes of its block from the first that a run touches to the last. */
  #locate({ page, pages, column, length }: Run): { start: number; span: number } {
    return { start: page * this.#pageBytes + column, span: (pages - 1) * this.#pageBytes + length };
  }

  #readSpan(block: number, start: number, into: Uint8Array): void {
    const stored = Math.max(0, Math.min(into.length, this.#blankFrom[block] - start));
    if (stored > 0)
      this.#file.read(this.#header + block * this.#blockBytes + start, into.subarray(0, stored));
    into.fill(0xff, stored);
  }

  /** Lays the pieces of a run out in `#newWords` as they lie in the file, with FF between them. */
  #spread(run: Run, data: Uint8Array, span: number): Uint8Array {
    const bytes = new Uint8Array(this.#newWords.buffer, 0, span).fill(0xff);
    for (let index = 0; index < run.pages; index++) {
      bytes.set(pieceOf(run, data, index), index * this.#pageBytes);
    }
    return bytes;
  }

  #keepOldZeros(block: number, start: number, span: number): void {
    const oldWords = this.#oldWords;
    const newWords = this.#newWords;
    this.#readSpan(block, start, new Uint8Array(oldWords.buffer, 0, span));
    for (let word = 0; word * 4 < span; word++) newWords[word] &= oldWords[word];
  }

  #fill(from: number, to: number): void {
    for (let at = from; at < to; at += FILL_BYTES) this.#write(at, this.#blank.subarray(0, to - at));
  }

  #write(offset: number, bytes: Uint8Array): void {
    this.bytesWritten += bytes.length;
    this.#file.write(this.#header + offset, bytes);
  }
}
