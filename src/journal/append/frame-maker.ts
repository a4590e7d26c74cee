import type { PageShape } from '../../media/block.js';
import type { Pool } from '../../media/pool.js';
import { assert } from '../../util/assert.js';
import { ByteWriter } from '../../util/bytes.js';
import { encodeFrame, encodeTouched, FRAME_OVERHEAD, frameLimit } from '../frame.js';
import { NOTE_SIZE, type Note, noteOf, writeNotes } from '../notes.js';

/**
 * A frame takes back the pledge on this many erased blocks at a time, which is a lease. They can then be
 * programmed with no further frame, so a mount that did not see them used must erase them again.
 */
export const LEASE = 12;
/** A new lease is due when this few of the last one are left. */
const LOW_LEASE = 3;
const TOUCHED_LIMIT = 400;
const ROOM_FOR_NOTES: number = 2 * NOTE_SIZE;
/** A frame without records stays small enough to share the smallest block with any other frame. */
const EMPTY_FRAME_LIMIT = 1000;

export interface Batch {
  readonly records: Uint8Array;
  /** The files that the records change. */
  readonly touched: readonly number[];
  /** It ends a clean close. */
  readonly seals?: boolean;
  /** How many blocks are to be ready for use after it. By default, `LEASE`. */
  readonly lease?: number;
  /** By default, as many as fit. */
  readonly mostNotes?: number;
}

export const EMPTY_BATCH: Batch = { records: new Uint8Array(0), touched: [] };

/** Wraps records in frames, with notes on as many of the changed blocks as there is room for. */
export class FrameMaker {
  #nextSerial: number;
  readonly #pool: Pool;
  readonly #limit: number;
  #touchedLast: readonly number[] | undefined;
  #touchedSize = 1;

  constructor(pool: Pool, logPages: PageShape, nextSerial: number) {
    this.#pool = pool;
    this.#limit = frameLimit(logPages);
    this.#nextSerial = nextSerial;
  }

  get nextSerial(): number {
    return this.#nextSerial;
  }

  /** The bytes of records that the next frame can take. */
  get room(): number {
    return this.#limit - FRAME_OVERHEAD - this.#touchedSize - ROOM_FOR_NOTES;
  }

  get wantsLease(): boolean {
    return this.lacksLease(LOW_LEASE);
  }

  lacksLease(blocks: number): boolean {
    return this.#pool.wantsPledged(blocks) > 0;
  }

  /** Tells which files the last frame changed, for the next one to repeat. */
  follow(touched: readonly number[] | undefined): void {
    const listed = listable(touched);
    this.#touchedLast = listed;
    this.#touchedSize = encodeTouched(listed).length;
  }

  /** Whether the notes that must precede any record fit in a frame beside this many bytes of them. */
  notesFit(recordsSize: number): boolean {
    const urgent = this.#changes().filter(isUrgent);
    return this.#sizeOf(urgent) <= this.room + ROOM_FOR_NOTES - recordsSize;
  }

  /** The frames of `batches`. Nothing changes until `commit` says that they are on flash. */
  make(batches: readonly Batch[], nextSequence: number): { frames: Uint8Array[]; commit: () => void } {
    const pool = this.#pool;
    const firstSerial = this.#nextSerial;
    const lease = pool.leastWorn('pledged', pool.wantsPledged(batches[0]?.lease ?? LEASE));
    const leased = new Set(lease);
    const changes = this.#changes().filter((note) => !leased.has(note.physical));
    // A block may have failed since `notesFit` was asked, and its note must not crowd out one that a record needs.
    const named = changes.filter((note) => isUrgent(note) && note.state !== 'bad');
    const urgent = [...named, ...changes.filter((note) => note.state === 'bad')];
    const waiting = [
      ...urgent,
      ...lease.map((physical): Note => ({ ...noteOf(pool, physical), state: 'free' })),
      ...changes.filter((note) => !isUrgent(note)),
    ];
    let told = 0;
    const frames = batches.map(({ records, seals = false, mostNotes = waiting.length }, index) => {
      const touchedBefore = index === 0 ? this.#touchedLast : listable(batches[index - 1].touched);
      const limit = records.length > 0 ? this.#limit : EMPTY_FRAME_LIMIT;
      const room = limit - FRAME_OVERHEAD - encodeTouched(touchedBefore).length - records.length;
      const sure = (index === 0 && [urgent, named].find((notes) => this.#sizeOf(notes) <= room)) || [];
      const count = sure.length + Math.floor((room - this.#sizeOf(sure)) / NOTE_SIZE);
      const notes = waiting.slice(told, told + Math.min(count, mostNotes));
      told += notes.length;
      return encodeFrame(
        {
          serial: firstSerial + index,
          nextSequence,
          seals,
          touchedBefore,
          notes,
          records,
        },
        pool.region,
      );
    });
    const commit = (): void => {
      assert(this.#nextSerial === firstSerial, 'frames are written in the order in which they were made');
      for (const note of waiting.slice(0, told)) {
        if (leased.has(note.physical) && pool.state(note.physical) === 'pledged')
          pool.set(note.physical, 'erased');
        pool.markRecorded([note.physical]);
      }
      this.#nextSerial += batches.length;
      if (batches.length > 0) this.follow(batches[batches.length - 1].touched);
    };
    return { frames, commit };
  }

  #sizeOf(notes: readonly Note[]): number {
    const writer = new ByteWriter();
    writeNotes(writer, notes, this.#pool.region);
    return writer.length;
  }

  /** A held block is not called free yet: the frame that said so might be torn, and a mount believe it. */
  #changes(): Note[] {
    const pool = this.#pool;
    return [...pool.unrecorded]
      .filter((physical) => pool.state(physical) !== 'held')
      .map((physical) => noteOf(pool, physical));
  }
}

function listable(touched: readonly number[] | undefined): readonly number[] | undefined {
  return encodeTouched(touched).length <= TOUCHED_LIMIT ? touched : undefined;
}

/** A mount that does not scan knows of these blocks only from their notes. */
function isUrgent({ state }: Note): boolean {
  return state === 'data' || state === 'boot' || state === 'bad';
}
