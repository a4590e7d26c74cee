import { LogfsError } from '../../../../hal/errors.js';
import { BrokenRule } from '../../../util/assert.js';
import { type Block, contains, homeOf, movedTo, tailSize } from '../../block.js';
import type { Device } from '../../medium.js';
import { Monitor } from '../../monitor.js';
import { type BlockTable, best, type ReadTable } from '../../site.js';
import { blockAt, mediumFor, type Tags } from '../scan.js';
import { isTag, type Tag, type Tagging } from '../tag.js';

/** The blocks whose tags name one volume. Copies of one image, and images that were made alike, share a family. */
export interface Family {
  /** With the `firstBlock` of its home. */
  readonly tag: Tag;
  /** In the order of the chip. */
  readonly blocks: readonly Block[];
}

/** A block that a checkpoint notes as in use, `offset` blocks into its volume, and that is found at `physical`. */
export interface Witness {
  readonly kind: Block['kind'];
  readonly offset: number;
  readonly physical: number;
}

/** What one checkpoint shows of where its volume lies. */
export interface Sighting {
  readonly family: Family;
  readonly checkpoint: Block;
  readonly formatting: boolean;
  /** By offset. Empty if none of the blocks that it notes is on the chip. */
  readonly witnesses: readonly Witness[];
  /** The start that most witnesses give. */
  readonly start: number;
  /** How far skipped bad blocks can have moved a block from there. */
  readonly slack: number;
  /** Offsets of the blocks that it notes as in use, and as bad. */
  readonly used: readonly number[];
  readonly bad: ReadonlySet<number>;
}

export function familiesOf(tags: Tags): Family[] {
  const families = new Map<string, { tag: Tag; blocks: Block[] }>();
  for (const [physical, tag] of tags.entries()) {
    if (!isTag(tag)) continue;
    const key = [tag.volume, homeOf(tag), tag.blocks, tag.bootBlocks, tag.coding].join();
    const family = families.get(key) ?? { tag: movedTo(tag, homeOf(tag)), blocks: [] };
    families.set(key, family);
    family.blocks.push(blockAt(physical, tag));
  }
  return [...families.values()];
}

/** One for each copy of the family's volume on the chip, from the newest checkpoint that shows that copy. */
export async function sightFamily(
  { flash }: Device,
  tagging: Tagging,
  tags: Tags,
  family: Family,
  readTable: ReadTable,
): Promise<Sighting[]> {
  // It only decodes, so any place will do. Its own monitor keeps a second read from counting a flip twice.
  const medium = attempt(() => mediumFor({ flash, monitor: new Monitor() }, tagging, movedTo(family.tag, 0)));
  if (!medium) return [];
  const copies = new Map<number, Block[]>();
  for (const block of family.blocks)
    copies.set(block.sequence, [...(copies.get(block.sequence) ?? []), block]);

  const sightings: Sighting[] = [];
  const heads = family.blocks.filter(({ kind, label }) => kind === 'checkpoint' && label === 0);
  for (const head of heads.sort((a, b) => b.sequence - a.sequence)) {
    const nearness = ({ physical }: Block): number => -Math.abs(physical - head.physical);
    const table = await readTable(
      medium,
      (part) => best(copies.get(head.sequence + part) ?? [], nearness)[0],
    );
    const sighting = table && sight(family, head, table, copies, tags);
    if (sighting && !sightings.some((newer) => showsSameCopy(newer, sighting))) sightings.push(sighting);
  }
  return sightings;
}

/** A volume that cannot be opened is no reason not to find the others. */
function attempt<Result>(open: () => Result): Result | undefined {
  try {
    return open();
  } catch (error) {
    if (error instanceof LogfsError && !(error instanceof BrokenRule)) return undefined;
    throw error;
  }
}

function showsSameCopy(newer: Sighting, older: Sighting): boolean {
  if (newer.witnesses.length === 0) return false;
  if (older.witnesses.length > 0 && Math.abs(newer.start - older.start) <= newer.slack) return true;
  const range = { firstBlock: newer.start, blocks: newer.family.tag.blocks };
  const { physical } = older.checkpoint;
  const isOwn =
    contains(range, physical) || (older.witnesses.length === 0 && contains(range, physical + newer.slack));
  // The blocks that an old checkpoint notes may be long gone from its own copy, and still be in the next.
  return isOwn && !older.witnesses.some((witness) => contains(range, witness.physical));
}

function sight(
  family: Family,
  checkpoint: Block,
  { formatting, notes }: BlockTable,
  copies: ReadonlyMap<number, readonly Block[]>,
  tags: Tags,
): Sighting {
  const { blocks } = family.tag;
  const tail = tailSize(family.tag);
  const inUse = notes.filter(({ sequence }) => sequence > 0);
  const matches = inUse.map(({ physical: offset, state, sequence }) =>
    (copies.get(sequence) ?? []).flatMap(({ kind, physical }) =>
      kind === state ? { kind, offset, physical } : [],
    ),
  );
  const startOf = ({ offset, physical }: Witness): number => physical - offset;

  const votes = new Map<number, number>();
  for (const start of matches.flat().map(startOf)) {
    const holdsCheckpoint = checkpoint.physical >= start - tail && checkpoint.physical < start + blocks;
    if (holdsCheckpoint) votes.set(start, (votes.get(start) ?? 0) + 1);
  }
  // Copies of one image tie, and the checkpoint is in the last that starts before it.
  const tied = best([...votes.keys()], (start) => votes.get(start) ?? 0);
  const [start = checkpoint.physical] = best(
    best(tied, (start) => start <= checkpoint.physical),
    (start) => start,
  );

  const bad = new Set(notes.flatMap(({ physical, state }) => (state === 'bad' ? physical : [])));
  const marked = tags.slice(Math.max(0, start), start + blocks).filter((tag) => tag === 'marked');
  const slack = tail + bad.size + marked.length;
  const distance = (witness: Witness): number => Math.abs(startOf(witness) - start);
  // A torn anchor nearby may have the sequence of one that is gone.
  const slackOf = ({ kind }: Witness): number => (kind === 'anchor' ? 0 : slack);
  const witnesses = matches
    .flatMap((found) => best(found, (witness) => -distance(witness)).slice(0, 1))
    .filter((witness) => votes.size > 0 && distance(witness) <= slackOf(witness));
  const used = inUse.map(({ physical }) => physical);
  return { family, checkpoint, formatting, witnesses, start, slack, used, bad };
}
