import { hasCode } from '../../../hal/errors.js';
import type { Block } from '../../media/block.js';
import { wornOut } from '../../media/errors.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import { type Anchor, encodeAnchor, OPENING_COPIES } from '../anchor.js';

export interface AnchorBlock {
  readonly block: Block;
  /** Its anchors list nothing, so it may lie anywhere and can hide nothing. */
  readonly witnessOnly: boolean;
}

/** The blocks of anchors that a mount found. */
export interface FoundAnchors {
  readonly newest?: AnchorBlock;
  /** Other blocks with anchors that a mount may come to follow. */
  readonly older: readonly number[];
  /** Those of them that are newer, and lack their second page. That may be torn, and read well at another mount. */
  readonly unfinished?: readonly number[];
}

/** What an anchor says. It is asked for once the anchor's own block has its sequence number. */
type Describe = () => Omit<Anchor, 'traits'>;

/**
 * The zone rests once its free block has so many times `wearSpread` more erases than the mean, and is used again
 * at the lower figure. Promise 10 allows twice `wearSpread`.
 */
const REST_AT = 1.5;
const WAKE_AT = 1;
/** A block of anchors is erased before its use, after it, and once more if the anchors are then cut off. */
const ERASES_A_USE = 3;

/**
 * Appends anchors, and keeps one rule: no mount follows an anchor that misses part of the log. So a block of
 * anchors is erased only once a newer one is whole, or once `cutOff` has made all anchors lead nowhere.
 */
export class AnchorWriter {
  readonly #medium: TaggedMedium;
  readonly #wearSpread: number;
  /** Gives the blocks whose anchors still lead to a checkpoint. */
  readonly #cutOff: () => Promise<ReadonlySet<number>>;
  readonly #older: number[];
  /** Held until they are outranked or cut off: a torn erase could hide one from a mount that writes, and not from the next. */
  readonly #unfinished: number[];
  /** Blocks that take no more anchors. They are let go when a newer anchor is whole. */
  readonly #outdated: AnchorBlock[];
  #open?: AnchorBlock & { page: number };
  /** Blocks whose anchors could not be cut off, and so must be outranked by a newer one. */
  #stillLeading: ReadonlySet<number> = new Set();

  constructor(
    medium: TaggedMedium,
    found: FoundAnchors,
    wearSpread: number,
    cutOff: () => Promise<ReadonlySet<number>>,
  ) {
    this.#medium = medium;
    this.#wearSpread = wearSpread;
    this.#cutOff = cutOff;
    this.#older = [...found.older];
    this.#unfinished = [...(found.unfinished ?? [])];
    for (const physical of this.#unfinished) medium.pool.set(physical, 'held');
    this.#outdated = found.newest ? [found.newest] : [];
  }

  /** Whether the next mount may follow an anchor, and so not scan. */
  get leads(): boolean {
    const isGuide = (found?: AnchorBlock): boolean => found?.witnessOnly === false;
    const isInDoubt = this.#stillLeading.size > 0 || this.#unfinished.length > 0;
    return isGuide(this.#open) || this.#outdated.some(isGuide) || isInDoubt;
  }

  /**
   * Erases all blocks of anchors but the newest. A torn erase can leave one ending with an anchor that was not
   * its last, which is harmless now: a mount follows only the newest block.
   */
  async eraseOlder(): Promise<void> {
    const medium = this.#medium;
    for (const physical of this.#older.splice(0)) {
      if (medium.pool.state(physical) === 'dirty') medium.discardLeftover(physical);
    }
    await medium.tidy();
  }

  /** Goes on in the block that the mount found, if no other has taken its place. `page` was never programmed. */
  reopen(block: Block, page: number): void {
    const [newest, ...newer] = this.#outdated;
    if (this.#open || newest?.block !== block || newer.length > 0) return;
    this.#medium.reopen(block, page);
    this.#outdated.pop();
    this.#open = { ...newest, page };
  }

  /** The next anchor goes to another block. */
  leaveBlock(): void {
    if (this.#open) this.#outdated.push(this.#open);
    this.#open = undefined;
  }

  /** Frees a block that only witnesses. */
  shedWitness(): void {
    if (this.leads) return;
    this.leaveBlock();
    this.#letGo();
  }

  /** Brings the anchor that mounts follow up to date, or else sees to it that they follow none, and gives false. */
  async lead(describe: Describe, closing = false): Promise<boolean> {
    if (!this.#medium.anchored || (!this.leads && !this.#zoneHasBlock(WAKE_AT))) return false;
    if (this.#open?.witnessOnly) this.leaveBlock();
    return this.#write(describe, closing, () => this.#openInZone());
  }

  /** Records how far the log goes, so that its end cannot be lost unnoticed. It does nothing if no block is free. */
  async witness(describe: Describe, closing: boolean): Promise<void> {
    if (!(await this.lead(describe, closing)))
      await this.#write(describe, closing, () => this.#openAnywhere());
  }

  async #write(
    describe: Describe,
    closing: boolean,
    openBlock: () => Promise<AnchorBlock | undefined>,
  ): Promise<boolean> {
    const medium = this.#medium;
    const { size, count } = medium.pages('anchor');
    for (;;) {
      if (this.#open && (this.#open.page === count || medium.weak.has(this.#open.block))) this.leaveBlock();
      if (!this.#open) {
        const opened = await openBlock();
        if (!opened) return false;
        this.#open = { ...opened, page: 0 };
      }
      const open = this.#open;
      const anchor = { ...describe(), traits: { closing, witnessOnly: open.witnessOnly } };
      const whole = open.witnessOnly ? undefined : encodeAnchor(anchor, medium.parameters);
      const bytes =
        whole && whole.length <= size
          ? whole
          : encodeAnchor({ ...anchor, checkpoint: [], log: [] }, medium.parameters);
      try {
        do {
          await medium.flash.sync();
          await medium.write(open.block, open.page++, bytes);
        } while (open.page < OPENING_COPIES);
        await medium.flash.sync();
        break;
      } catch (error) {
        this.leaveBlock();
        if (!hasCode(error, 'EBADBLOCK')) throw error;
      }
    }
    this.#stillLeading = new Set();
    this.#letGo();
    await medium.tidy();
    return true;
  }

  async #openInZone(): Promise<AnchorBlock | undefined> {
    const medium = this.#medium;
    for (;;) {
      const mustLead = this.#stillLeading.size > 0;
      if (this.#zoneHasBlock(mustLead ? Number.POSITIVE_INFINITY : this.leads ? REST_AT : WAKE_AT)) {
        const block = medium.reserve({ kind: 'anchor', placement: 'anchor' });
        if (await medium.prepare(block)) return { block, witnessOnly: false };
      } else if (mustLead) throw wornOut();
      else if (this.leads) await this.#stopLeading();
      else return undefined;
    }
  }

  async #stopLeading(): Promise<void> {
    const medium = this.#medium;
    const leading = [...(await this.#cutOff())];
    const unerasable = (): Set<number> =>
      new Set(leading.filter((physical) => medium.pool.state(physical) === 'bad'));
    // Such a block would be the newest once the others are erased.
    this.#stillLeading = unerasable();
    if (this.#stillLeading.size > 0) return;
    // Until the erases are known to have worked, the next try must write an anchor.
    this.#stillLeading = new Set(leading);
    this.#letGo();
    await medium.tidy();
    await medium.flash.sync();
    this.#stillLeading = unerasable();
  }

  async #openAnywhere(): Promise<AnchorBlock | undefined> {
    const medium = this.#medium;
    while (medium.pool.freeCount > 0) {
      const block = medium.reserve({ kind: 'anchor' });
      if (await medium.prepare(block)) return { block, witnessOnly: true };
    }
    return undefined;
  }

  #zoneHasBlock(spreads: number): boolean {
    const { pool } = this.#medium;
    const spare = pool.pick('anchor');
    if (spare === undefined) return false;
    if (spreads === Number.POSITIVE_INFINITY) return true;
    // Of the held blocks it takes only one unfinished among several: any of them keeps mounts from an older anchor.
    const hasRival = this.#unfinished.length > 1 && this.#unfinished.includes(spare);
    if (pool.state(spare) === 'held' && !hasRival) return false;
    const lead = Math.min(spreads * this.#wearSpread, 2 * this.#wearSpread - ERASES_A_USE);
    // Anchors take two blocks in turn. To start again with one would soon mean another cut-off, and all its erases.
    const next = this.leads ? 0 : (pool.wearOfZoneSpares()[1] ?? 0);
    const wear = Math.max(pool.eraseCount(spare), next);
    return wear <= pool.meanEraseCount() + lead;
  }

  /** An anchor that leads is erased at once, so that damage to the newest cannot bring it back. */
  #letGo(): void {
    for (const { block, witnessOnly } of this.#outdated.splice(0)) {
      if (witnessOnly) this.#medium.release(block);
      else this.#medium.discard(block);
    }
    for (const physical of this.#unfinished.splice(0)) {
      if (this.#medium.pool.state(physical) === 'held') this.#medium.discardLeftover(physical);
    }
  }
}
