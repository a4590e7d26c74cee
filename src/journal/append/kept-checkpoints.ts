import type { Block } from '../../media/block.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import { assert } from '../../util/assert.js';
import { type Checkpoint, type Position, withTable, writeCheckpoint } from '../checkpoint.js';

/**
 * Who knows that no cut has torn a checkpoint. Its fallback is given up only once `all mounts` do: a mount in doubt
 * would go back to that fallback, and give up the checkpoint.
 */
export type KnownWholeTo = 'this mount' | 'all mounts';

/** A checkpoint on flash. */
export interface KeptCheckpoint {
  readonly blocks: readonly Block[];
  /** The sequence of the first log block that it needs. */
  readonly logSequence: number;
  /** It says that a format is under way, and so is no use as a fallback. */
  readonly formatting?: boolean;
  /** Kept where anchors name checkpoints, since a copy may then be needed at any time. */
  readonly content?: Checkpoint;
  readonly knownWholeTo?: KnownWholeTo;
}

export interface FoundCheckpoints {
  readonly current: KeptCheckpoint;
  readonly previous?: KeptCheckpoint;
  /** In place of `previous`: older ones, newest first. Any of them, or `current`, may be the only whole one. */
  readonly elders?: readonly KeptCheckpoint[];
}

/**
 * Keeps two checkpoints, so that either can be lost. A checkpoint may be torn and read well, so it names a previous
 * one only if that is known to be whole. While none is known to be, all are kept.
 */
export class KeptCheckpoints {
  readonly #medium: TaggedMedium;
  #current: KeptCheckpoint;
  #previous?: KeptCheckpoint;
  #elders: KeptCheckpoint[];

  constructor(medium: TaggedMedium, found: FoundCheckpoints) {
    this.#medium = medium;
    this.#current = found.current;
    this.#previous = found.previous;
    this.#elders = [...(found.elders ?? [])];
  }

  get current(): KeptCheckpoint {
    return this.#current;
  }

  get hasFallback(): boolean {
    return this.#previous !== undefined;
  }

  /** Whether the next frame will prove the current checkpoint to later mounts. */
  get awaitsFrame(): boolean {
    return this.#current.knownWholeTo === 'this mount' && this.hasFallback;
  }

  get blockCount(): number {
    return this.#all.reduce((count, { blocks }) => count + blocks.length, 0);
  }

  /** The sequence of the first log block that any of them needs. */
  get oldestLogSequence(): number {
    return Math.min(...this.#all.map(({ logSequence }) => logSequence));
  }

  /** This mount has written a whole frame, or settled the one that it found. */
  frameWritten(): void {
    if (this.awaitsFrame) this.#current = { ...this.#current, knownWholeTo: 'all mounts' };
  }

  /** Writes a new checkpoint, and only once that is whole frees those that are not its fallback. */
  async add(snapshot: Uint8Array, position: Position, formatting: boolean): Promise<void> {
    const medium = this.#medium;
    assert(!this.awaitsFrame, 'a checkpoint is proven on flash before another names it');
    const fallback = this.#current.knownWholeTo && !this.#current.formatting ? this.#current : this.#previous;
    const previous = fallback && {
      sequence: fallback.blocks[0].sequence,
      parts: fallback.blocks.length,
      logSequence: fallback.logSequence,
    };
    const { checkpoint, blocks } = await writeCheckpoint(medium, () =>
      withTable(medium, { formatting, position, previous, snapshot }),
    );
    const others = this.#all.filter((kept) => kept !== fallback);
    this.#elders = fallback || this.#current.formatting ? [] : others;
    if (this.#elders.length === 0) this.#release(others);
    const content = medium.anchored ? checkpoint : undefined;
    this.#previous = fallback;
    this.#current = {
      blocks,
      logSequence: position.sequence,
      formatting,
      content,
      knownWholeTo: 'this mount',
    };
    medium.markPlacesRecorded();
  }

  /** Frees the older checkpoints, if the newest can do without them, or else an elder that is not the last. */
  shedFallback(): void {
    if (this.#current.knownWholeTo && !this.awaitsFrame) this.#release(this.#takeOlder());
    else if (this.#elders.length > 1) this.#release(this.#elders.splice(0, 1));
  }

  /** Writes the current checkpoint again in blocks from `reserve`, and then discards all that were kept, oldest first. */
  async replaceWithCopy(reserve: (label: number) => Block): Promise<void> {
    const { content } = this.#current;
    assert(content, 'a checkpoint that anchors name is kept in memory');
    const copy = await writeCheckpoint(this.#medium, () => ({ ...content, previous: undefined }), reserve);
    for (const { blocks } of [...this.#takeOlder().reverse(), this.#current])
      for (const block of blocks) this.#medium.discard(block);
    this.#current = { ...this.#current, blocks: copy.blocks, knownWholeTo: 'this mount' };
  }

  /** Newest first. */
  get #all(): KeptCheckpoint[] {
    return [this.#current, ...(this.#previous ? [this.#previous] : this.#elders)];
  }

  #takeOlder(): KeptCheckpoint[] {
    const older = this.#all.slice(1);
    this.#previous = undefined;
    this.#elders = [];
    return older;
  }

  #release(checkpoints: readonly KeptCheckpoint[]): void {
    for (const { blocks } of checkpoints) for (const block of blocks) this.#medium.release(block);
  }
}
