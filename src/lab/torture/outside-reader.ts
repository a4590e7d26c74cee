import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import type { Chip } from '../../../hal/chips.js';
import { LogfsError } from '../../../hal/errors.js';
import { rawPageSize } from '../../../hal/geometry.js';
import { layoutOf } from '../../media/layouts.js';
import { asBuffer, ByteWriter } from '../../util/bytes.js';
import { format } from '../../volume/format.js';
import { listVolume } from './listing.js';
import { Breach } from './model.js';

/** Of what the program says when it fails. A sanitizer's report is longer, and starts with what matters. */
const MOST_COMPLAINT = 2000;
/** A program that takes longer over one image is taken to hang. */
const PATIENCE_MS = 120_000;

/** In place of a page's number, it asks for a listing. */
const LIST = 0xffff_ffff;

/** A program that lists volumes as boards/file-reader/example/tree.c does: pages in, and lines out. */
export class OutsideReader {
  /** How many times it has agreed with a mount. */
  agreed = 0;
  readonly #program: string;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #lines: AsyncIterator<string>;
  readonly #ended: Promise<Error | undefined>;
  /** The chip as the program has it, and its bytes. */
  readonly #mirror: SimulatedFlash;
  #image: Buffer;
  #complaint = '';

  constructor(program: string, chip: Chip) {
    const { pageSize, spareSize, pagesPerBlock, blocks } = chip.geometry;
    const child = spawn(program, [pageSize, spareSize, pagesPerBlock, blocks].map(String));
    this.#program = program;
    this.#child = child;
    this.#mirror = new SimulatedFlash(chip);
    this.#image = asBuffer(this.#mirror.toImage());
    this.#lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    this.#ended = new Promise((resolve) => child.on('error', resolve).on('close', () => resolve(undefined)));
    // A program that has ended is reported by its missing answer.
    child.stdin.on('error', () => {});
    child.stderr.on('data', (text) => {
      this.#complaint = (this.#complaint + text).slice(0, MOST_COMPLAINT);
    });
  }

  /** Torn cells read differently each time, so the program and a read-only mount both get one reading of the chip. */
  async compare(flash: SimulatedFlash): Promise<void> {
    const found = await this.list(flash);
    const expected = await listVolume(this.#mirror.clone());
    const [extra, missing] = [without(found, expected), without(expected, found)];
    if (extra === undefined && missing === undefined && found.length === expected.length) {
      this.agreed++;
      return;
    }
    const quoted = (line?: string): string => (line === undefined ? 'no such line' : JSON.stringify(line));
    throw new Breach(
      `the reader and a mount differ: it has ${quoted(extra)}, and the mount ${quoted(missing)}`,
    );
  }

  /** What the program sees on the chip. */
  async list(flash: SimulatedFlash): Promise<string[]> {
    this.#child.stdin.write(Buffer.concat([...this.#update(asBuffer(flash.toImage())), word(LIST)]));
    const patience = setTimeout(() => this.#giveUp(), PATIENCE_MS);
    return this.#answer().finally(() => clearTimeout(patience));
  }

  async close(): Promise<void> {
    this.#child.kill();
    await this.#ended;
  }

  /** Brings the mirror up to date, and gives the input that does so for the program. */
  #update(image: Buffer): Buffer[] {
    const { geometry } = this.#mirror;
    const size = rawPageSize(geometry);
    const differs = (page: number, pages: number): boolean =>
      image.compare(this.#image, page * size, (page + pages) * size, page * size, (page + pages) * size) !==
      0;
    const input: Buffer[] = [];
    for (let block = 0; block < geometry.blocks; block++) {
      const first = block * geometry.pagesPerBlock;
      if (!differs(first, geometry.pagesPerBlock)) continue;
      for (let page = first; page < first + geometry.pagesPerBlock; page++) {
        if (!differs(page, 1)) continue;
        const raw = image.subarray(page * size, (page + 1) * size);
        this.#mirror.poke(block, page - first, 0, raw);
        input.push(word(page), raw);
      }
    }
    this.#image = image;
    return input;
  }

  #giveUp(): void {
    this.#complaint = `it was stopped after ${PATIENCE_MS / 1000} s`;
    this.#child.kill('SIGKILL');
  }

  async #answer(): Promise<string[]> {
    const lines: string[] = [];
    for (let line = await this.#lines.next(); !line.done; line = await this.#lines.next()) {
      if (line.value === '') return lines;
      lines.push(line.value);
    }
    const error = await this.#ended;
    if (error) throw new LogfsError('EINVAL', `the reader ${this.#program} does not start: ${error.message}`);
    throw new Breach(`the reader ended without an answer: ${JSON.stringify(this.#complaint.trim())}`);
  }
}

/** Refuses a program that does not start, or that is no reader for this chip, before any trial is blamed for it. */
export async function checkReader(program: string, chip: Chip): Promise<void> {
  const flash = new SimulatedFlash(chip);
  await (await format(flash, { clock: () => 0 })).close();
  flash.powerOn();
  const reader = new OutsideReader(program, chip);
  try {
    await reader.compare(flash);
  } catch (error) {
    if (!(error instanceof Breach)) throw error;
    const { name } = layoutOf(chip.geometry);
    throw new LogfsError('EINVAL', `${program} does not read an empty ${name} volume: ${error.message}`);
  } finally {
    await reader.close();
  }
}

function word(value: number): Buffer {
  return new ByteWriter().uint(value, 4).bytes;
}

function without(lines: readonly string[], others: readonly string[]): string | undefined {
  const known = new Set(others);
  return lines.toSorted().find((line) => !known.has(line));
}
