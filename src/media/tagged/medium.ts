import { LogfsError } from '../../../hal/errors.js';
import type { Run } from '../../../hal/flash.js';
import { assert } from '../../util/assert.js';
import { type Block, type BlockKind, blocksOf, type PageShape, type Reading } from '../block.js';
import { type Coding, type Condition, type Device, Medium, type Request } from '../medium.js';
import { Pool } from '../pool.js';
import { mapOverlapped } from '../raw.js';
import { EXTENDED } from './extension.js';
import {
  type Codec,
  type Identity,
  isTag,
  MAX_ERASE_COUNT,
  MAX_SEQUENCE,
  type Tag,
  type Tagging,
  type Untagged,
} from './tag.js';
import { zoneSize } from './zone.js';

/** The blocks of the two versioned layouts. A journal records what each is; its tag proves it. */
export class TaggedMedium extends Medium {
  declare readonly pool: Pool;
  readonly layout: Tagging['name'];
  readonly newestCopyWins = true;
  readonly coding: Coding;
  readonly anchored: boolean;
  readonly identity: Identity;
  protected readonly maxEraseCount: number = MAX_ERASE_COUNT;
  #nextSequence = 1;
  /** Until the log is settled, a torn frame may name data blocks from this sequence on. */
  #unsettledFrom: number = Number.POSITIVE_INFINITY;
  #displaced = false;
  #extended = false;
  readonly #tagging: Tagging;
  readonly #codec: Codec;
  /** Blocks in use that a mount took from the journal's notes without reading their tags, by sequence. */
  readonly #unverified = new Map<number, Block>();
  /** These need no look before they are used. */
  readonly #erasedByThisMount = new Set<number>();
  readonly #tags = new WeakMap<Block, Tag>();
  /** Blocks that a torn frame may name, and that were passed over once. They are used if nothing else is free. */
  readonly #spared = new Set<number>();

  constructor(device: Device, tagging: Tagging, identity: Identity) {
    const { firstBlock, shift, blocks, bootBlocks } = identity;
    const parameters = { firstBlock, shift, blocks, bootBlocks };
    super(device, parameters, new Pool(parameters, tagging.anchored ? zoneSize(parameters) : 0));
    this.layout = tagging.name;
    this.coding = { formatVersion: identity.version, ...tagging.describe(identity.coding) };
    this.anchored = tagging.anchored;
    this.identity = identity;
    this.#tagging = tagging;
    this.#codec = tagging.codec(identity.coding);
  }

  /** The sequence number of the next block that is taken. */
  get nextSequence(): number {
    return this.#nextSequence;
  }

  /** Whether blocks lie elsewhere than the journal says, as after a programmer that skips bad blocks. */
  get displaced(): boolean {
    return this.#displaced;
  }

  /** Whether a page may be programmed again with the same content, any number of times. NAND limits that. */
  get reprograms(): boolean {
    return this.coding.writeUnit === 1;
  }

  skipToSequence(sequence: number): void {
    assert(sequence >= this.#nextSequence, 'sequence numbers only rise');
    this.#nextSequence = sequence;
  }

  /** The volume uses a feature, so the blocks that are begun from now on say so. Boot blocks never do. */
  extend(): void {
    this.#extended = true;
  }

  markDisplaced(): void {
    this.#displaced = true;
  }

  /** A checkpoint now has every block where it lies. */
  markPlacesRecorded(): void {
    this.#displaced = false;
  }

  /** Until `markSettled`, free blocks that carry data from this sequence on are the last to be used. */
  spareDataFrom(sequence: number): void {
    this.#unsettledFrom = sequence;
  }

  markSettled(): void {
    this.#unsettledFrom = Number.POSITIVE_INFINITY;
  }

  pages(kind: BlockKind): PageShape {
    return this.#codec.pages(kind);
  }

  isOurs(found: Tag | string | undefined): found is Tag & { kind: BlockKind } {
    return typeof found === 'object' && found.volume === this.identity.volume && found.kind !== undefined;
  }

  /** The tags of the volume's blocks, from its first. */
  readTags(): Promise<(Tag | Untagged)[]> {
    return mapOverlapped(blocksOf(this.parameters), (physical) => this.#tagging.readTag(physical, true));
  }

  /** For a mount that did not scan. If a block in use is later not where the journal has it, the tags are scanned. */
  doubtPlaces(): void {
    for (const block of this.pool.inUse()) this.#unverified.set(block.sequence, block);
  }

  /** Whether a tag shows that a block in use is not where the journal has it. */
  isMisplaced(tag: Tag | string | undefined, physical: number): boolean {
    const block = this.isOurs(tag) ? this.#unverified.get(tag.sequence) : undefined;
    return block !== undefined && block.physical !== physical && this.pool.owner(block.physical) === block;
  }

  protected name({ kind, label = 0, sequence }: Request, physical: number): Block {
    if (this.#nextSequence > MAX_SEQUENCE) {
      throw new LogfsError('EOVERFLOW', 'the volume has used up its sequence numbers: copy it to a new one');
    }
    return { kind, label, sequence: sequence ?? this.#nextSequence++, physical };
  }

  /** An image may have been copied to a chip with other bad blocks, so the table is not taken on trust. */
  protected async inspect(block: Block): Promise<Condition> {
    const { physical } = block;
    if (this.pool.owner(physical) !== block) return 'unusable';
    if (this.#erasedByThisMount.has(physical)) return block.clean ? 'blank' : 'needs an erase';
    const found = await this.#tagging.readTag(physical);
    if (!isTag(found)) {
      if (found !== 'marked' && !(await this.#tagging.hasOtherMark(physical)))
        return block.clean && found === 'blank' ? 'blank' : 'needs an erase';
      this.pool.set(physical, 'bad');
      return 'unusable';
    }
    if (this.isMisplaced(found, physical)) {
      this.pool.set(physical, 'dirty');
      await this.#findPlaces();
      return 'unusable';
    }
    const inFlight = this.isOurs(found) && found.kind === 'data' && found.sequence >= this.#unsettledFrom;
    if (inFlight && !this.#spared.has(physical)) {
      this.#spared.add(physical);
      this.pool.set(physical, 'held');
      return 'unusable';
    }
    this.pool.set(physical, block, Math.max(found.eraseCount, this.pool.eraseCount(physical)));
    return 'needs an erase';
  }

  protected override async holdsStrayBlock(physical: number): Promise<boolean> {
    return this.isMisplaced(await this.#tagging.readTag(physical, true), physical);
  }

  protected async afterErase(physical: number): Promise<void> {
    this.#erasedByThisMount.add(physical);
  }

  /** A failing block cannot be relied on to take a mark. The journal records it. */
  protected async markBad(): Promise<void> {}

  protected override markRun(block: Block, page: number): Run {
    return this.#codec.markRun?.(block.physical, page) ?? super.markRun(block, page);
  }

  protected encode(block: Block, page: number, data: Uint8Array, ahead?: Uint8Array): Promise<void> {
    assert(!ahead || this.reprograms, 'a page is begun ahead only where it can be programmed again');
    return this.#codec.encode(this.#tagOf(block), block.physical, page, data, ahead);
  }

  protected async decode(block: Block, page: number, into: Uint8Array, thorough: boolean): Promise<Reading> {
    const read = (): Promise<Reading> =>
      this.#codec.decode(this.#tagOf(block), block.physical, page, into, thorough);
    const reading = await read();
    const inDoubt = this.#unverified.get(block.sequence) === block;
    if (!inDoubt || reading.states.includes('good')) return reading;
    await this.#findPlaces();
    return read();
  }

  #tagOf(block: Block): Tag {
    const { kind, label, sequence, physical } = block;
    const tag = this.#tags.get(block) ?? {
      kind,
      label,
      sequence,
      eraseCount: this.pool.eraseCount(physical),
      ...this.identity,
      features: this.#extended && kind !== 'boot' ? EXTENDED : 0,
    };
    this.#tags.set(block, tag);
    return tag;
  }

  /** Scans the tags, and moves each block in use to where its tag is. */
  async #findPlaces(): Promise<void> {
    const places = blocksOf(this.parameters);
    const tags = await this.readTags();
    // A torn first page elsewhere may have the sequence of a block that has not moved.
    const isInPlace = ({ physical, sequence }: Block): boolean => {
      const tag = tags[physical - this.parameters.firstBlock];
      return this.isOurs(tag) && tag.sequence === sequence;
    };
    const moves = places.flatMap((physical, index) => {
      const tag = tags[index];
      const block = isTag(tag) && this.isMisplaced(tag, physical) && this.#unverified.get(tag.sequence);
      return block && !isInPlace(block) ? [{ block, physical }] : [];
    });
    this.#unverified.clear();
    if (moves.length === 0) return;
    this.markDisplaced();
    for (const physical of this.pool.inState('pledged')) this.pool.set(physical, 'dirty');
    for (const { block } of moves) this.pool.set(block.physical, 'dirty');
    for (const { block, physical } of moves) this.move(block, physical);
  }
}
