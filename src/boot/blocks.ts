import { LogfsError } from '../../hal/errors.js';
import { type Block, bySequence } from '../media/block.js';
import type { Medium } from '../media/medium.js';
import { nextGeneration } from '../media/small-page/spare.js';
import { assert } from '../util/assert.js';
import { countFrom } from '../util/count.js';
import { decodeMarks, encodeMarks, type Progress } from './marks.js';
import { MarksBlock } from './marks-block.js';

const GENERATIONS = [0, 1, 2, 3];

/** Where one boot block is, and what is amiss with it. */
export interface BootBlockInfo {
  readonly index: number;
  /** The block on the chip, or `null` if no copy is left. */
  readonly block: number | null;
  /** How many copies are on the chip. More than one means that an update was cut short. */
  readonly copies: number;
  /** A read found it near the limit of its code. The next writer moves it. */
  readonly needsTransfer: boolean;
}

/** What was read of one boot block. */
export interface Examined {
  /** The copy that counts, or nothing if none is sound. */
  readonly block?: Block;
  /** Without a sound copy: the last that was tried, damage and all. */
  readonly content: Buffer;
  /** Set if it holds a trial's marks. */
  readonly marks?: MarksBlock;
}

/** Finds and reads boot blocks. It settles duplicates in memory, and never writes. */
export class BootBlocks {
  readonly medium: Medium;
  readonly count: number;
  readonly blockSize: number;
  /** For each boot block, its copies: the one that counts, if it is whole, comes first. */
  readonly #copies: Block[][];
  /** What was first read of a block with several copies. A torn page must not change that within a mount. */
  readonly #chosen = new Map<number, { content: Buffer; block: Block }>();

  constructor(medium: Medium) {
    this.medium = medium;
    this.count = medium.parameters.bootBlocks;
    this.blockSize = medium.capacity('boot');
    this.#copies = Array.from({ length: this.count }, () => []);
    for (const block of medium.pool.inUse('boot')) this.#copies[block.label]?.push(block);
    for (const copies of this.#copies) copies.sort(medium.newestCopyWins ? newestFirst : oldestFirst(copies));
  }

  copiesOf(index: number): readonly Block[] {
    if (!Number.isInteger(index) || index < 0 || index >= this.count) {
      throw new LogfsError('EINVAL', `there is no boot block ${index}: the partition has ${this.count}`);
    }
    return this.#copies[index];
  }

  /** The numbers of `count` blocks from `first`, all of which exist. */
  range(first: number, count: number): number[] {
    this.copiesOf(first);
    if (!Number.isInteger(count) || count < 0)
      throw new LogfsError('EINVAL', `${count} is not a count of blocks`);
    if (count > 0) this.copiesOf(first + count - 1);
    return countFrom(first, count);
  }

  replaceCopies(index: number, copies: readonly Block[]): void {
    assert(copies.length > 0, 'a boot block keeps a copy');
    this.#copies[index] = [...copies];
    if (copies.length === 1) this.#chosen.delete(index);
  }

  /** Takes over what the reads of an earlier view of the same partition found. */
  inheritWeakness(earlier: BootBlocks): void {
    for (const { index, block, needsTransfer } of earlier.map()) {
      const [copy] = this.#copies[index];
      if (needsTransfer && copy?.physical === block) this.medium.markWeak(copy);
    }
  }

  map(): BootBlockInfo[] {
    return this.#copies.map((copies, index) => ({
      index,
      block: copies[0]?.physical ?? null,
      copies: copies.length,
      needsTransfer: copies.length > 0 && this.medium.weak.has(copies[0]),
    }));
  }

  /** Rises with each write of a boot block, on the layouts where a copy can outlive a failed erase. */
  get latestSequence(): number {
    return this.#copies.flat().reduce((latest, { sequence }) => Math.max(latest, sequence), 0);
  }

  async read(index: number, thorough = false): Promise<{ content: Buffer; block: Block }> {
    const { content, block } = await this.examine(index, thorough);
    if (block) return { content, block };
    const fault = this.copiesOf(index).length > 0 ? 'damaged' : 'missing';
    throw new LogfsError('EIO', `boot block ${index} is ${fault}: write it again`);
  }

  async examine(index: number, thorough = false): Promise<Examined> {
    const { medium } = this;
    const copies = this.copiesOf(index);
    const chosen = this.#chosen.get(index);
    if (chosen) return { content: Buffer.from(chosen.content), block: chosen.block };
    const content = Buffer.alloc(this.blockSize, 0xff);
    let corrected: { content: Buffer; block: Block } | undefined;
    for (const block of copies) {
      const states = await medium.read(block, 0, content, thorough);
      const marks = states[0] === 'good' ? await this.#marksIn(block, content) : undefined;
      if (marks) return { content: encodeMarks(marks.progress, this.blockSize), block, marks };
      if (states.every((state) => state === 'good')) {
        if (copies.length === 1) return { content, block };
        if (medium.newestCopyWins || !medium.weak.has(block)) return this.#choose(index, { content, block });
        // Small-page has no CRC, and its code takes any odd number of flips for one: as a torn erase can leave them.
        corrected ??= { content: Buffer.from(content), block };
      }
      // A newer copy with its last page is whole, so damage to it must not bring the older one back.
      // A blank page is no damage: it shows an erase of a copy that was given up.
      if (medium.newestCopyWins && states.at(-1) === 'good' && !states.includes('blank')) break;
    }
    return corrected ? this.#choose(index, corrected) : { content };
  }

  /** Whether a copy would count, were it the only one. */
  async isSound(copy: Block): Promise<boolean> {
    const content = Buffer.allocUnsafe(this.blockSize);
    const states = await this.medium.read(copy, 0, content);
    return (
      states.every((state) => state === 'good') ||
      (states[0] === 'good' && this.#marksHeader(copy, content) !== undefined)
    );
  }

  #choose(index: number, copy: { content: Buffer; block: Block }): Examined {
    this.#chosen.set(index, copy);
    return { content: Buffer.from(copy.content), block: copy.block };
  }

  readMarks(index: number, serial: number): Promise<MarksBlock | undefined> {
    const copies = this.copiesOf(index);
    return MarksBlock.read(this.medium, this.medium.newestCopyWins ? copies : copies.toReversed(), serial);
  }

  async #marksIn(copy: Block, content: Buffer): Promise<MarksBlock | undefined> {
    const header = this.#marksHeader(copy, content);
    return header && this.readMarks(copy.label, header.serial);
  }

  #marksHeader({ label }: Block, content: Buffer): Progress | undefined {
    const { size, count } = this.medium.pages('boot');
    return decodeMarks(content.subarray(0, size), label, count);
  }
}

function newestFirst(a: Block, b: Block): number {
  return bySequence(b, a);
}

/** Generations go round, so the oldest is one that follows no other. The reader in C has the same order. */
function oldestFirst(copies: readonly Block[]): (a: Block, b: Block) => number {
  const present = copies.map((copy) => copy.sequence);
  const oldest =
    GENERATIONS.find((it) => present.includes(it) && !present.map(nextGeneration).includes(it)) ?? 0;
  const age = ({ sequence }: Block): number => (sequence + GENERATIONS.length - oldest) % GENERATIONS.length;
  return (a, b) => age(a) - age(b) || a.physical - b.physical;
}
