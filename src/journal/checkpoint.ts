import { hasCode } from '../../hal/errors.js';
import { type Block, blocksOf, type Region } from '../media/block.js';
import type { Medium } from '../media/medium.js';
import type { TaggedMedium } from '../media/tagged/medium.js';
import { MAX_SEQUENCE } from '../media/tagged/tag.js';
import { ByteReader, ByteWriter, Malformed, tryDecode } from '../util/bytes.js';
import { type Note, noteOf, readNotes, writeNotes } from './notes.js';

/** A place in the log: the next frame's serial, and the earliest block and page at which it can be. */
export interface Position {
  readonly serial: number;
  readonly sequence: number;
  readonly page: number;
}

/** The whole volume as it was at one place in the log. */
export interface Checkpoint {
  /** The volume does not exist yet. */
  readonly formatting: boolean;
  readonly position: Position;
  readonly nextSequence: number;
  /** The one before, which is kept with the log since then in case this one is lost. */
  readonly previous?: { readonly sequence: number; readonly parts: number; readonly logSequence: number };
  readonly notes: readonly Note[];
  /** The file system's own. */
  readonly snapshot: Uint8Array;
}

export interface StoredCheckpoint {
  readonly checkpoint: Checkpoint;
  readonly blocks: Block[];
}

const LENGTH_SIZE = 4;

function encodeCheckpoint(checkpoint: Checkpoint, region: Region): Buffer {
  const { position, previous } = checkpoint;
  const writer = new ByteWriter().uint(0, LENGTH_SIZE).varint(Number(checkpoint.formatting));
  writer
    .varint(position.serial)
    .varint(position.sequence)
    .varint(position.page)
    .varint(checkpoint.nextSequence);
  writer.varint(previous?.parts ?? 0);
  if (previous) writer.varint(previous.sequence).varint(previous.logSequence);
  writeNotes(writer, checkpoint.notes, region, true);
  const { bytes } = writer.raw(checkpoint.snapshot);
  bytes.writeUInt32LE(bytes.length);
  return bytes;
}

function decodeCheckpoint(bytes: Uint8Array, region: Region, logPages: number): Checkpoint {
  const reader = new ByteReader(bytes);
  reader.raw(LENGTH_SIZE);
  const formatting = reader.varint(1) === 1;
  const position = {
    serial: reader.varint(2 ** 51),
    sequence: reader.varint(),
    page: reader.varint(logPages),
  };
  const nextSequence = reader.varint(MAX_SEQUENCE + 1);
  const parts = reader.varint(region.blocks);
  const previous = parts > 0 ? { parts, sequence: reader.varint(), logSequence: reader.varint() } : undefined;
  const notes = readNotes(reader, region, true);
  if (notes.length !== region.blocks) throw new Malformed('the block table is incomplete');
  return { formatting, position, nextSequence, previous, notes, snapshot: reader.raw(reader.left) };
}

/** Gives nothing unless all of it can be read. `part` finds its blocks, which have consecutive sequences. */
export async function readCheckpoint(
  medium: Medium,
  part: (index: number) => Block | undefined,
): Promise<StoredCheckpoint | undefined> {
  const { size, count } = medium.pages('checkpoint');
  const pieces: Buffer[] = [];
  const blocks: Block[] = [];
  // The first page gives the length.
  let length = size;
  for (let page = 0; page * size < length; ) {
    const block = part(Math.floor(page / count));
    if (block?.label !== Math.floor(page / count)) return undefined;
    if (page % count === 0) blocks.push(block);
    const pages = Math.min(count - (page % count), Math.ceil(length / size) - page);
    const piece = Buffer.allocUnsafe(pages * size);
    if ((await medium.read(block, page % count, piece)).some((state) => state !== 'good')) return undefined;
    if (page === 0) length = piece.readUInt32LE(0);
    pieces.push(piece);
    page += pages;
  }
  const bytes = Buffer.concat(pieces, length);
  const checkpoint = tryDecode(() => decodeCheckpoint(bytes, medium.parameters, medium.pages('log').count));
  return checkpoint && { checkpoint, blocks };
}

/** A checkpoint with the block table as the pool has it now. */
export function withTable(
  medium: TaggedMedium,
  content: Omit<Checkpoint, 'notes' | 'nextSequence'>,
): Checkpoint {
  const notes = blocksOf(medium.parameters).map((physical) => noteOf(medium.pool, physical));
  return { ...content, notes, nextSequence: medium.nextSequence };
}

/** Were a checkpoint in the zone, a zone that fails as a whole would keep both an anchor and what it leads to. */
export function reservePart(medium: Medium, label: number, sequence?: number): Block {
  return medium.reserve({ kind: 'checkpoint', label, sequence, placement: 'outside zone' });
}

/** Each try calls `describe`, and then `reserve` for each part, which must give consecutive sequences. */
export async function writeCheckpoint(
  medium: Medium,
  describe: () => Checkpoint,
  reserve: (label: number) => Block | Promise<Block> = (label) => reservePart(medium, label),
): Promise<StoredCheckpoint> {
  const capacity = medium.capacity('checkpoint');
  for (;;) {
    const checkpoint = describe();
    const bytes = encodeCheckpoint(checkpoint, medium.parameters);
    const blocks: Block[] = [];
    let whole = false;
    try {
      for (let label = 0; !whole; label++) {
        const block = await reserve(label);
        // The parts must have consecutive sequence numbers, so one failure starts it all again.
        if (!(await medium.prepare(block))) break;
        blocks.push(block);
        await medium.write(block, 0, bytes.subarray(label * capacity, (label + 1) * capacity));
        await medium.flash.sync();
        whole = (label + 1) * capacity >= bytes.length;
      }
    } catch (error) {
      if (!hasCode(error, 'EBADBLOCK')) throw error;
    } finally {
      if (!whole) for (const block of blocks) medium.release(block);
    }
    if (whole) return { checkpoint, blocks };
  }
}
