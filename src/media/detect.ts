import { isErased } from '../../hal/bytes.js';
import { LogfsError } from '../../hal/errors.js';
import type { Traits } from '../../hal/flash.js';
import { type Geometry, rawBlockSize } from '../../hal/geometry.js';
import { asBuffer, zeroBits } from '../util/bytes.js';
import { countFrom } from '../util/count.js';
import { type Dump, withoutHeader } from './dump.js';
import { foreignError } from './foreign.js';
import { decodeSpare, PAGE_SIZE, RAW_SIZE, SPARE_SIZE } from './small-page/spare.js';
import {
  decodeTag,
  LARGEST_SPARE,
  PAGE_SIZES,
  STRENGTHS,
  spareNeeded,
  strengthsFor,
  tagSpan,
} from './tagged/large-page/spare.js';
import { decodeHeader, HEADER_SIZE } from './tagged/nor/header.js';
import { isWriteUnit, LARGEST_BLOCK, SMALLEST_BLOCK } from './tagged/nor/tagging.js';
import { isTag } from './tagged/tag.js';

export interface Detected {
  readonly geometry: Geometry;
  readonly traits?: Traits;
  /** The bytes before the first block and after the last, which some programmers add to a dump. */
  readonly header?: number;
  readonly trailer?: number;
}

/** One guess at a dump's pages: it looks at every `stride` bytes for the start of one of our blocks. */
interface Guess {
  readonly stride: number;
  look(offset: number): Promise<(Omit<Geometry, 'blocks'> & { traits?: Traits }) | undefined>;
}

/** Tried even if they do not divide the dump's size, so that a dump cut short is called that. */
const USUAL_SPARES = [64, 112, 128, 218, 224, 256, 436, 448, 512, 640, 744];
/** Every guess is tried this far before any goes further, since a volume is most often at the start. */
const WINDOW: number = 2 ** 20;

/** More bytes than this beside the blocks are part of a block that is cut short. */
export const MOST_EXTRA = 8192;
const USUAL_HEADER = 512;

/** Finds the geometry of a dump from the volume in it, or says what the file is instead. */
export async function detectGeometry(dump: Dump): Promise<Detected> {
  const guesses = [smallPageGuess, norGuess, ...largePageGuesses(dump)].flatMap((guess) =>
    headersFor(dump, guess(dump).stride).map((header) => ({ ...guess(withoutHeader(dump, header)), header })),
  );
  for (let start = 0; start < dump.size; start += WINDOW) {
    // The earliest counts, since a file in a volume may itself be an image.
    let end = Math.min(start + WINDOW, dump.size);
    let earliest: Detected | undefined;
    for (const { stride, look, header } of guesses) {
      for (let offset = Math.ceil(start / stride) * stride; offset < end; offset += stride) {
        const found = await look(offset);
        if (!found || (await isInSmallPageFile(dump, header + offset))) continue;
        const { traits, ...shape } = found;
        [earliest, end] = [{ geometry: { ...shape, blocks: 1 }, traits, header }, offset];
      }
    }
    if (earliest) return whole(earliest, dump);
    // A disk is far larger than any reason to put a volume deep inside it.
    if (dump.isDisk && start >= 256 * WINDOW) break;
  }
  throw await foreignError(dump);
}

/** Words for the bytes beside the blocks, if there are any. */
export function describeExtra({ header, trailer }: Detected): string | undefined {
  const parts = [
    ...(header ? [`a header of ${header} bytes`] : []),
    ...(trailer ? [`a trailer of ${trailer} bytes`] : []),
  ];
  return parts.length > 0 ? `passing over ${parts.join(' and ')}` : undefined;
}

/** The lengths of header to try: none, and those that the size of the dump leaves room for. */
function headersFor(dump: Dump, stride: number): number[] {
  const extra = dump.isDisk ? 0 : dump.size % stride;
  const lengths = extra <= MOST_EXTRA ? [extra, extra / 2, USUAL_HEADER] : [];
  return [...new Set([0, ...lengths.filter((length) => Number.isInteger(length) && length <= extra)])];
}

function whole({ geometry, traits, header = 0 }: Detected, dump: Dump): Detected {
  const blockBytes = rawBlockSize(geometry);
  const trailer = dump.isDisk ? 0 : (dump.size - header) % blockBytes;
  if (trailer > Math.min(MOST_EXTRA, blockBytes / 2)) {
    throw new LogfsError(
      'EIO',
      `the dump is cut short: its ${dump.size} bytes are not a whole number of blocks of ${blockBytes}`,
    );
  }
  const blocks = Math.floor((dump.size - header) / blockBytes);
  return {
    geometry: { ...geometry, blocks },
    traits,
    ...(header && { header }),
    ...(trailer && { trailer }),
  };
}

/** A small-page volume is known by its boot blocks, which can come after a file that is an image. */
async function isInSmallPageFile(dump: Dump, offset: number): Promise<boolean> {
  for (const header of headersFor(dump, 16 * RAW_SIZE)) {
    const block = offset - ((offset - header) % (16 * RAW_SIZE));
    const bytes = asBuffer(await dump.read(block, 2 * RAW_SIZE));
    if (bytes.length < 2 * RAW_SIZE) continue;
    const spares = [0, 1].map((page) => decodeSpare(bytes, page * RAW_SIZE + PAGE_SIZE));
    if (spares.every(({ tag, eraseCount }) => tag === 'data' && eraseCount !== undefined)) return true;
  }
  return false;
}

function smallPageGuess(dump: Dump): Guess {
  let doubted = false;
  async function bootPath(offset: number): Promise<number | undefined> {
    const bytes = asBuffer(await dump.read(offset + PAGE_SIZE, SPARE_SIZE));
    const spare = bytes.length === SPARE_SIZE ? decodeSpare(bytes) : undefined;
    return spare?.tag === 'boot' && spare.eraseCount !== undefined && !spare.markedBad
      ? spare.path
      : undefined;
  }
  return {
    stride: 16 * RAW_SIZE,
    async look(offset) {
      const path = await bootPath(offset);
      if (path === undefined || (await bootPath(offset + 15 * RAW_SIZE)) !== path) return undefined;
      const [firstBlock, blocks] = [await bootPath(offset + RAW_SIZE), await bootPath(offset + 2 * RAW_SIZE)];
      // The second half of a block of 32 has the block's path on every page, and no parameters.
      if (firstBlock === undefined || blocks === undefined || (firstBlock === path && blocks === path))
        return undefined;
      const mayBeLong = offset % (32 * RAW_SIZE) === 0;
      const isLong = mayBeLong && (await bootPath(offset + 16 * RAW_SIZE)) === path;
      // A block of 32 that a cut stopped at its middle looks like a whole block of 16.
      const fitsLong = mayBeLong && (firstBlock + blocks) * 32 * RAW_SIZE <= dump.size;
      if (!isLong && fitsLong && !doubted) {
        doubted = true;
        return undefined;
      }
      return { pageSize: PAGE_SIZE, spareSize: SPARE_SIZE, pagesPerBlock: isLong ? 32 : 16 };
    },
  };
}

function norGuess(dump: Dump): Guess {
  return {
    stride: SMALLEST_BLOCK,
    async look(offset) {
      const tag = decodeHeader(await dump.read(offset, HEADER_SIZE));
      if (!isTag(tag)) return undefined;
      const { blockSize, coding: writeUnit } = tag;
      const fits = blockSize >= SMALLEST_BLOCK && blockSize <= LARGEST_BLOCK && offset % blockSize === 0;
      if (!fits || !isWriteUnit(writeUnit, blockSize)) return undefined;
      const pageSize = Math.max(256, writeUnit);
      return { pageSize, spareSize: 0, pagesPerBlock: blockSize / pageSize, traits: { writeUnit } };
    },
  };
}

function largePageGuesses(dump: Dump): ((dump: Dump) => Guess)[] {
  const shapes = PAGE_SIZES.flatMap((pageSize) => {
    const smallest = spareNeeded(pageSize, STRENGTHS[0]);
    const spares = countFrom(smallest, LARGEST_SPARE + 1 - smallest);
    return spares.map((spareSize) => ({
      pageSize,
      spareSize,
      divides: dump.size % (32 * (pageSize + spareSize)) === 0,
    }));
  });
  return shapes
    .filter(({ spareSize, divides }) => divides || USUAL_SPARES.includes(spareSize))
    .sort((a, b) => Number(b.divides) - Number(a.divides))
    .map((shape) => (view: Dump) => largePageGuess(view, shape.pageSize, shape.spareSize));
}

function largePageGuess(dump: Dump, pageSize: number, spareSize: number): Guess {
  const rawSize = pageSize + spareSize;
  const strengths = strengthsFor({ pageSize, spareSize });
  const span = tagSpan(Math.max(...strengths));
  async function tagAt(offset: number): Promise<ReturnType<typeof decodeTag>> {
    const spare = await dump.read(offset + pageSize, span);
    return spare.length < span || isErased(spare) || !mayBeTag(spare)
      ? 'blank'
      : decodeTag(spare, pageSize, strengths);
  }
  return {
    stride: 32 * rawSize,
    async look(offset) {
      const first = await tagAt(offset);
      if (typeof first === 'string' || offset % ((first.tag.blockSize / pageSize) * rawSize) !== 0)
        return undefined;
      // The first page is where it is whatever the spare's size, so the second must agree.
      const second = await tagAt(offset + rawSize);
      if (typeof second === 'string' || second.tag.sequence !== first.tag.sequence) return undefined;
      return { pageSize, spareSize, pagesPerBlock: first.tag.blockSize / pageSize };
    },
  };
}

/** Spares the decoder for foreign data: no code covers the mark, but few flips ever fall on it. */
function mayBeTag(spare: Uint8Array): boolean {
  return zeroBits(spare[0]) + zeroBits(spare[1]) <= 3;
}
