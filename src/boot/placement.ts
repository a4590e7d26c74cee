import { LogfsError } from '../../hal/errors.js';
import { countFrom } from '../util/count.js';
import { MAX_RUNS, type PartitionShape, runsOf } from './images.js';

/** The environment, its second copy, and the marks of a trial. */
const OVERHEAD_BLOCKS = 3;

/** Blocks that hold something worth keeping, which an update may take if it must. */
export interface KeptBlocks {
  readonly blocks: readonly number[];
  /** The variables that go if any of the blocks is taken. */
  readonly keys: readonly string[];
}

export interface Demand {
  /** The blocks that each new image needs. */
  readonly images: ReadonlyMap<string, number>;
  readonly needsMarks: boolean;
  /** Blocks that are never taken, apart from block 0. */
  readonly kept: readonly number[];
  /** In the order in which they are given up. */
  readonly spares: readonly KeptBlocks[];
}

export interface Allocation {
  readonly images: ReadonlyMap<string, number[]>;
  readonly marks: number | undefined;
  /** The variables that must go before those blocks are written. */
  readonly evicted: readonly string[];
}

export function secondEnvironment({ count }: PartitionShape): KeptBlocks {
  return { blocks: [count - 1], keys: [] };
}

/** Gives up as few spares as it can. It gives nothing if there are too few blocks even without them. */
export function place(demand: Demand, { count }: PartitionShape): Allocation | undefined {
  const { images, needsMarks, kept, spares } = demand;
  const needed = [...images.values()].reduce((sum, blocks) => sum + blocks, Number(needsMarks));
  let scattered: string | undefined;
  for (let givenUp = 0; givenUp <= spares.length; givenUp++) {
    const held = new Set([0, ...kept, ...spares.slice(givenUp).flatMap(({ blocks }) => blocks)]);
    const free = new Set(countFrom(0, count).filter((block) => !held.has(block)));
    const marks = needsMarks ? forMarks(free, count) : undefined;
    if (free.size < needed || (needsMarks && marks === undefined)) continue;
    const taken = new Set(marks === undefined ? [] : [marks]);
    const placed = new Map<string, number[]>();
    for (const [name, blocks] of [...images].sort(([, a], [, b]) => b - a)) {
      placed.set(
        name,
        inFewestRuns(
          blocks,
          [...free].filter((block) => !taken.has(block)),
        ),
      );
      for (const block of placed.get(name) ?? []) taken.add(block);
    }
    scattered = [...placed].find(([, blocks]) => runsOf(blocks).length > MAX_RUNS)?.[0];
    if (scattered) continue;
    const evicted = spares.filter(({ blocks }) => blocks.some((block) => taken.has(block)));
    return { images: placed, marks, evicted: evicted.flatMap(({ keys }) => keys) };
  }
  if (!scattered) return undefined;
  throw new LogfsError(
    'ENOSPC',
    `${scattered} would be in more than ${MAX_RUNS} pieces: delete other images, and install them again after it`,
  );
}

/** The blocks that a trial needs with the confirmed release and both environments beside it. */
export function blocksForSafeUpdate(confirmed: number, trial: number): number {
  return OVERHEAD_BLOCKS + confirmed + trial;
}

/** The most blocks of a release that can always be replaced by another as large. */
export function largestSafeRelease(partitionBlocks: number): number {
  return Math.max(0, Math.floor((partitionBlocks - OVERHEAD_BLOCKS) / 2));
}

/** Never the last block, whose last page shows readers that the format was finished. */
function forMarks(free: ReadonlySet<number>, count: number): number | undefined {
  const gaps = runsOf([...free].filter((block) => block < count - 1));
  return gaps.sort((a, b) => a.length - b.length)[0]?.[0];
}

function inFewestRuns(needed: number, free: readonly number[]): number[] {
  const gaps = runsOf(free);
  const chosen = gaps.find((gap) => gap.length >= needed) ?? gaps.sort((a, b) => b.length - a.length).flat();
  return chosen.slice(0, needed).sort((a, b) => a - b);
}
