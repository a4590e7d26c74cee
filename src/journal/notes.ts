import type { Block, Region } from '../media/block.js';
import type { Pool } from '../media/pool.js';
import { KINDS, MAX_ERASE_COUNT, MAX_SEQUENCE } from '../media/tagged/tag.js';
import { type ByteReader, type ByteWriter, Malformed } from '../util/bytes.js';

/** A state's code is its place here. `erased` promises that no program has begun since the erase. */
const STATES = ['free', 'pledged', 'bad', ...KINDS] as const;

/** The state of one block. A checkpoint has a note for every block, and a frame for those that changed. */
export interface Note {
  readonly physical: number;
  readonly state: (typeof STATES)[number];
  readonly eraseCount: number;
  readonly sequence: number;
  readonly label: number;
}

/** The most that one note adds to a list. */
export const NOTE_SIZE = 18;

export function noteOf(pool: Pool, physical: number): Note {
  const owner = pool.owner(physical);
  const state = pool.state(physical);
  return {
    physical,
    state: owner?.kind ?? (state === 'bad' || state === 'pledged' ? state : 'free'),
    eraseCount: pool.eraseCount(physical),
    sequence: owner?.sequence ?? 0,
    label: owner?.label ?? 0,
  };
}

export function blockOf({ physical, state, sequence, label }: Note): Block | undefined {
  return isInUse(state) ? { kind: state, label, sequence, physical } : undefined;
}

function isInUse(state: Note['state']): state is Block['kind'] {
  return state !== 'free' && state !== 'pledged' && state !== 'bad';
}

function isLabelled(state: Note['state']): boolean {
  return state === 'boot' || state === 'checkpoint';
}

function continues(before: Note, note: Note): boolean {
  const step = Number(isInUse(note.state));
  return (
    note.physical === before.physical + 1 &&
    note.state === before.state &&
    note.eraseCount === before.eraseCount &&
    note.sequence === before.sequence + step &&
    !isLabelled(note.state)
  );
}

/** Stores each note relative to the one before. Only a checkpoint makes runs of neighbours that are alike. */
export function writeNotes(
  writer: ByteWriter,
  notes: readonly Note[],
  { shift = 0 }: Region,
  inRuns = false,
): void {
  const runs: { first: Note; count: number }[] = [];
  const sorted = notes.toSorted((a, b) => a.physical - b.physical);
  sorted.forEach((note, index) => {
    if (inRuns && index > 0 && continues(sorted[index - 1], note)) runs[runs.length - 1].count++;
    else runs.push({ first: note, count: 1 });
  });
  writer.varint(runs.length);
  const next = { physical: shift, eraseCount: 0, sequence: 0 };
  for (const { first, count } of runs) {
    writer.varint(first.physical - next.physical).varint((count - 1) * 8 + STATES.indexOf(first.state));
    writer.signed(first.eraseCount - next.eraseCount);
    next.physical = first.physical + count;
    next.eraseCount = first.eraseCount;
    if (!isInUse(first.state)) continue;
    writer.signed(first.sequence - next.sequence);
    next.sequence = first.sequence + count;
    if (isLabelled(first.state)) writer.varint(first.label);
  }
}

export function readNotes(
  reader: ByteReader,
  { firstBlock, blocks, shift = 0 }: Region,
  inRuns = false,
): Note[] {
  const notes: Note[] = [];
  let [physical, eraseCount, sequence] = [shift, 0, 0];
  for (let runs = reader.varint(); runs > 0; runs--) {
    physical += reader.varint();
    const head = reader.varint(inRuns ? undefined : 7);
    const state = STATES[head % 8];
    const end = physical + Math.floor(head / 8) + 1;
    eraseCount += reader.signed();
    if (isInUse(state)) sequence += reader.signed();
    // No part or boot block has so high a number, and a higher one might not fit in a tag.
    const label = isLabelled(state) ? Math.min(reader.varint(), blocks) : 0;
    const mostFirst = MAX_SEQUENCE - (end - physical - 1);
    const inRange = (value: number, most: number): boolean => value >= 0 && value <= most;
    if (physical < firstBlock || end > firstBlock + blocks)
      throw new Malformed('a block is outside the volume');
    if (!inRange(eraseCount, MAX_ERASE_COUNT) || (isInUse(state) && !inRange(sequence, mostFirst))) {
      throw new Malformed('a count is out of range');
    }
    for (; physical < end; physical++) {
      notes.push({ physical, state, eraseCount, sequence: isInUse(state) ? sequence++ : 0, label });
    }
  }
  return notes;
}
