import type { Block } from '../media/block.js';
import type { Placement } from '../media/pool.js';
import { assert } from '../util/assert.js';
import type { BootBlocks } from './blocks.js';
import { decodeMarks, type Progress, SEAL_PAGE } from './marks.js';
import type { MarksBlock } from './marks-block.js';

/** Replaces boot blocks, each wholly or not at all. */
export class BootWriter {
  readonly #blocks: BootBlocks;
  /** Makes a block that was just taken known to the next mount, and all earlier changes durable. */
  readonly #announce: () => Promise<void>;
  #isWriting = false;

  constructor(blocks: BootBlocks, announce: () => Promise<void>) {
    this.#blocks = blocks;
    this.#announce = announce;
  }

  /** `content` is padded with FF to a whole block. The flat form of a trial's marks becomes a block that takes more. */
  async write(index: number, content: Uint8Array, placement?: Placement): Promise<void> {
    const { medium, blockSize } = this.#blocks;
    const old = this.#blocks.copiesOf(index);
    const whole = Buffer.alloc(blockSize, 0xff);
    whole.set(content);
    const marks = decodeMarks(whole, index, medium.pages('boot').count);
    assert(!this.#isWriting, 'boot blocks are written one at a time');
    this.#isWriting = true;
    try {
      await medium.monitor.during('boot', async () => {
        const request = { kind: 'boot', label: index, replaces: old.at(-1), placement } as const;
        const fill = async (block: Block): Promise<void> => {
          await this.#announce();
          await (marks ? this.#fillWithMarks(block, whole, marks) : this.#fill(block, whole));
        };
        // A failed program may read well, and a bootloader knows of no note. So that copy stays until one outranks it.
        const keepFailed = (block: Block): void =>
          this.#blocks.replaceCopies(index, [block, ...this.#blocks.copiesOf(index)]);
        const fresh = await medium.takeAndFill(request, fill, medium.newestCopyWins ? keepFailed : undefined);
        await this.#keepOnly(index, [fresh]);
      });
    } finally {
      this.#isWriting = false;
    }
  }

  /** Moves a boot block as it is. One that cannot be read stays, since a copy would hide the damage. */
  async transfer(index: number, placement?: Placement): Promise<void> {
    const { block, content } = await this.#blocks.examine(index);
    if (block) await this.write(index, content, placement);
    else for (const copy of this.#blocks.copiesOf(index)) this.#blocks.medium.tolerate(copy);
  }

  /**
   * Leaves one copy of each block, so that every later reader finds what this one did. Of two that read
   * well, one may do so only this once, after a torn program or erase. One that is newer may read well the next time,
   * even if its erase is tried. In both cases the content is written afresh.
   */
  async settle(): Promise<void> {
    const { medium, count } = this.#blocks;
    for (let index = 0; index < count; index++) {
      const copies = this.#blocks.copiesOf(index);
      if (copies.length <= 1) continue;
      const { block, content, marks } = await this.#blocks.examine(index);
      if (!block) continue;
      const passedOver = medium.newestCopyWins ? copies.indexOf(block) : 0;
      // On small-page two trials can have one serial, so a copy that the marks hold may be the next trial's.
      const isHeld = (copy: Block): boolean => medium.newestCopyWins && marks?.holds(copy) === true;
      const rivals = copies.slice(passedOver).filter((copy) => copy !== block && !isHeld(copy));
      const needed = [
        ...(marks ? neededCopies(marks) : [block]),
        ...(await this.#soundCopies(rivals)),
        ...(await this.#oldestThatMayBeWhole(copies.slice(0, passedOver))),
      ];
      // The others go first, or cut after cut would use up the free blocks.
      await this.#keepOnly(
        index,
        copies.filter((copy) => needed.includes(copy)),
      );
      const isInDoubt = new Set(needed).size > 1 || (marks !== undefined && !marks.target);
      if (isInDoubt && medium.pool.freeCount > 0) await this.write(index, content);
      else if (!marks) await this.#keepOnly(index, [block]);
    }
  }

  async #soundCopies(copies: readonly Block[]): Promise<Block[]> {
    const sound: Block[] = [];
    for (const copy of copies) if (await this.#blocks.isSound(copy)) sound.push(copy);
    return sound;
  }

  /** One is enough: while it is there, every mount tries to outrank them all. */
  async #oldestThatMayBeWhole(newestFirst: readonly Block[]): Promise<Block[]> {
    const { medium, blockSize } = this.#blocks;
    for (const copy of newestFirst.toReversed()) {
      const states = await medium.read(copy, 0, new Uint8Array(blockSize));
      if (states.slice(0, -1).every((state) => state === 'good')) return [copy];
    }
    return [];
  }

  async #fill(block: Block, whole: Buffer): Promise<void> {
    const { medium } = this.#blocks;
    const { size, count } = medium.pages('boot');
    await medium.write(block, 0, whole.subarray(0, -size));
    // The last page declares the copy whole, so it must not reach a disk before the others.
    await medium.flash.sync();
    await medium.write(block, count - 1, whole.subarray(-size));
    await medium.flash.sync();
  }

  async #fillWithMarks(block: Block, whole: Buffer, { outcome }: Progress): Promise<void> {
    const { medium } = this.#blocks;
    await medium.write(block, 0, whole.subarray(0, medium.pages('boot').size));
    await medium.leaveForMarks(block, SEAL_PAGE);
    await medium.flash.sync();
    if (outcome !== 'pending') await medium.mark(block, SEAL_PAGE);
  }

  async #keepOnly(index: number, kept: readonly Block[]): Promise<void> {
    const { medium } = this.#blocks;
    // The copy that counts goes last, so that a cut does not bring forward one with other content.
    for (const copy of this.#blocks.copiesOf(index).toReversed())
      if (!kept.includes(copy)) medium.discard(copy);
    this.#blocks.replaceCopies(index, kept);
    await medium.tidy();
    await medium.flash.sync();
  }
}

/** The copies that together say all that the marks say, and one that is sealed if there is any. */
function neededCopies({ copies, progress, target }: MarksBlock): Block[] {
  const furthest = copies.filter(({ marked }) => marked.spent === progress.spent);
  const deciding = copies.filter(({ marked }) => marked.outcome === progress.outcome);
  // The newest that says so may have a torn header, and the oldest a torn erase.
  const witnesses = [furthest, deciding].flatMap((group) => [group[0], group.at(-1)]);
  // A seal may be torn, so the copy before it counts until there is a new one.
  const before = copies.findLast(({ marked }) => marked.sealed);
  return [...new Set([...witnesses, target, before].flatMap((copy) => copy?.block ?? []))];
}
