import { crc32 } from 'node:zlib';
import type { Block, PageShape, PageState, Region } from '../media/block.js';
import type { Medium } from '../media/medium.js';
import { MAX_SEQUENCE } from '../media/tagged/tag.js';
import {
  asBuffer,
  ByteReader,
  ByteWriter,
  type Fields,
  readFields,
  tryDecode,
  writeFields,
} from '../util/bytes.js';
import { countFrom } from '../util/count.js';
import { type Note, readNotes, writeNotes } from './notes.js';

/** What one write to the log holds. It counts wholly or not at all. */
export interface Frame {
  /** Counts the volume's frames, without gaps. */
  readonly serial: number;
  /** No block had this sequence number, or a higher one, when the frame was made. */
  readonly nextSequence: number;
  /** It ends a clean close. */
  readonly seals: boolean;
  /** The files that the frame before this one changed, where there was room to say. */
  readonly touchedBefore?: readonly number[];
  readonly notes: readonly Note[];
  /** The file system's own. */
  readonly records: Uint8Array;
}

export interface StoredFrame extends Frame {
  readonly block: Block;
  /** Where `records` starts in the block's content. */
  readonly offset: number;
  readonly bytes: Uint8Array;
}

const HEADER = { check: [0, 4], size: [4, 2], recordsSize: [6, 2] } satisfies Fields<string>;
export const RECORDS_AT = 8;
/** The most that a frame takes beside its records, its list of files and its notes. */
export const FRAME_OVERHEAD: number = RECORDS_AT + 18;
const SMALLEST_LIMIT = 2048;

/** Clears only bits that are 0 in every frame of up to `SMALLEST_LIMIT` bytes: the top four of each size. */
export const WAKE_MARK: Uint8Array = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0xff, 0x0f, 0xff, 0x0f);

/** A frame is one page, or as many small pages as a longest record needs. */
export function frameLimit(pages: PageShape): number {
  return Math.max(pages.size, SMALLEST_LIMIT);
}

export function hasRecords(frame: Frame): boolean {
  return frame.records.length > 0;
}

export function encodeTouched(ids: readonly number[] | undefined, writer = new ByteWriter()): ByteWriter {
  writer.varint(ids ? ids.length + 1 : 0);
  let before = 0;
  for (const id of ids?.toSorted((a, b) => a - b) ?? []) {
    writer.varint(id - before);
    before = id;
  }
  return writer;
}

export function encodeFrame(frame: Frame, region: Region): Buffer {
  const writer = new ByteWriter().raw(new Uint8Array(RECORDS_AT)).raw(frame.records);
  writer.varint(frame.serial * 2 + Number(frame.seals)).varint(frame.nextSequence);
  writeNotes(encodeTouched(frame.touchedBefore, writer), frame.notes, region);
  writeFields(HEADER, { check: 0, size: writer.length, recordsSize: frame.records.length }, writer.bytes, 0);
  return writer.bytes;
}

/** The check ties a frame to its place, so that a file's content can never pass for one. */
function checkOf(bytes: Uint8Array, block: Block, page: number): number {
  return crc32(bytes.subarray(HEADER.size[0]), (block.sequence + page) % 2 ** 32);
}

export function placeFrame(bytes: Uint8Array, block: Block, page: number): Buffer {
  const placed = Buffer.from(bytes);
  placed.writeUInt32LE(checkOf(placed, block, page), HEADER.check[0]);
  return placed;
}

function decodeFrame(bytes: Buffer, recordsSize: number, region: Region): Frame {
  const reader = new ByteReader(bytes);
  reader.raw(RECORDS_AT);
  const records = reader.raw(recordsSize);
  const head = reader.varint(2 ** 52);
  const nextSequence = reader.varint(MAX_SEQUENCE + 1);
  const listed = reader.varint(reader.left);
  let id = 0;
  const touched = countFrom(1, listed - 1).map(() => {
    id += reader.varint();
    return id;
  });
  return {
    serial: Math.floor(head / 2),
    seals: head % 2 === 1,
    nextSequence,
    touchedBefore: listed > 0 ? touched : undefined,
    notes: readNotes(reader, region),
    records,
  };
}

export interface BlockFrames {
  readonly block: Block;
  readonly frames: StoredFrame[];
  /** Something that is no frame follows the last frame. */
  readonly endsTorn: boolean;
}

/** Bytes to read at a time: few at first, since most logs are short, and then enough for a serial link. */
const FIRST_READ = 4096;
const LARGEST_READ = 16384;

/** Reads a log block from `firstPage` until two pages in a row are blank. It passes over damage. */
export async function readFrames(medium: Medium, block: Block, firstPage = 0): Promise<BlockFrames> {
  const shape = medium.pages('log');
  const content = Buffer.allocUnsafe(shape.size * shape.count);
  const states: PageState[] = new Array(firstPage).fill('good');
  let readSize = FIRST_READ;
  async function stateOf(page: number): Promise<PageState> {
    while (states.length <= page && states.length < shape.count) {
      // After a blank page the log most likely ends, and one more page shows that.
      const pages = states.at(-1) === 'blank' ? 1 : Math.ceil(readSize / shape.size);
      const end = Math.min(shape.count, states.length + pages);
      const into = content.subarray(states.length * shape.size, end * shape.size);
      states.push(...(await medium.read(block, states.length, into)));
      readSize = Math.min(2 * readSize, LARGEST_READ);
    }
    return states[page] ?? 'blank';
  }

  async function frameAt(page: number): Promise<StoredFrame | undefined> {
    const start = page * shape.size;
    const { check, size, recordsSize } = readFields(HEADER, content, start);
    if (size <= RECORDS_AT || size > frameLimit(shape)) return undefined;
    for (let next = page + 1; next * shape.size < start + size; next++) {
      if ((await stateOf(next)) !== 'good') return undefined;
    }
    const bytes = asBuffer(content.subarray(start, start + size));
    if (checkOf(bytes, block, page) !== check) return undefined;
    const frame = tryDecode(() => decodeFrame(bytes, recordsSize, medium.parameters));
    return frame && { ...frame, block, offset: start + RECORDS_AT, bytes };
  }

  const frames: StoredFrame[] = [];
  let endsTorn = false;
  for (let page = firstPage; page < shape.count; ) {
    const state = await stateOf(page);
    if (state === 'blank' && (await stateOf(page + 1)) === 'blank') break;
    const frame = state === 'good' ? await frameAt(page) : undefined;
    if (frame) frames.push(frame);
    endsTorn = !frame;
    page += frame ? Math.ceil(frame.bytes.length / shape.size) : 1;
  }
  return { block, frames, endsTorn };
}
