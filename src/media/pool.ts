import { assert } from '../util/assert.js';
import { type SortedMap, sortedMap } from '../util/sorted-map.js';
import { type Block, blocksOf, contains, type Region } from './block.js';

export type FreeState =
  /** It must be erased before it is programmed. */
  | 'dirty'
  /** It can be programmed at once. */
  | 'erased'
  /** Erased, and the journal tells later mounts so. A frame must take that back before the block is programmed. */
  | 'pledged'
  /** A page torn by the last cut may still name it: it is left alone until the log is settled. */
  | 'held';

/** A `leftover` holds what must not be found again, and is free only once it is erased. */
export type PoolState = FreeState | 'used' | 'leftover' | 'bad';

/** `anchor` is the least worn block of the anchor zone. `outside zone` is a wish: any block will do if none is ready there. */
export type Placement = 'least worn' | 'most worn' | 'anchor' | 'outside zone';

/** Free blocks are handed out by tier, then by wear, then by place. One number sorts by all three. */
const WEAR = 2 ** 21;
const TIER = 2 ** 46;
const TIERS: Record<FreeState, number> = { dirty: 0, erased: 0, pledged: TIER, held: 2 * TIER };

/** A pool for the layers above the journal. They change it only through the medium. */
export type PoolView = Omit<Pool, 'set' | 'releaseHeld' | 'markRecorded'>;

/** The state and the erase count of every block of a volume. It does no I/O. */
export class Pool {
  readonly region: Region;
  readonly #unrecorded = new Set<number>();
  #badCount = 0;
  readonly #zone: readonly number[];
  #freeInZone = 0;
  readonly #states: PoolState[];
  readonly #eraseCounts: Uint32Array;
  readonly #owners = new Map<number, Block>();
  readonly #free: SortedMap<number> = sortedMap();

  /** One free block among the first `zoneBlocks` is kept for the next anchor. */
  constructor(region: Region, zoneBlocks = 0) {
    this.region = region;
    this.#zone = blocksOf({ firstBlock: region.firstBlock, blocks: zoneBlocks });
    this.#states = new Array(region.blocks).fill('used');
    this.#eraseCounts = new Uint32Array(region.blocks);
  }

  get freeCount(): number {
    return this.#free.size;
  }

  /** Whether the next block to be taken is a held one, or there is none. */
  get isShort(): boolean {
    const next = this.pick('least worn');
    return next === undefined || this.state(next) === 'held';
  }

  get badCount(): number {
    return this.#badCount;
  }

  /** Blocks whose state or erase count has changed since `markRecorded`, in the order of their first change. */
  get unrecorded(): ReadonlySet<number> {
    return this.#unrecorded;
  }

  get lacksAnchorSpare(): boolean {
    return this.#zone.length > 0 && this.#freeInZone === 0;
  }

  state(physical: number): PoolState {
    return this.#states[physical - this.region.firstBlock];
  }

  isFree(physical: number): boolean {
    return this.#rank(physical) !== undefined;
  }

  /** Of the good blocks. It looks at each. */
  meanEraseCount(): number {
    let sum = 0;
    for (const [index, state] of this.#states.entries()) if (state !== 'bad') sum += this.#eraseCounts[index];
    return sum / Math.max(1, this.region.blocks - this.#badCount);
  }

  eraseCount(physical: number): number {
    return this.#eraseCounts[physical - this.region.firstBlock];
  }

  owner(physical: number): Block | undefined {
    return this.#owners.get(physical);
  }

  inUse(kind?: Block['kind']): Block[] {
    const blocks = [...this.#owners.values()];
    return kind ? blocks.filter((block) => block.kind === kind) : blocks;
  }

  inState(state: PoolState): number[] {
    return blocksOf(this.region).filter((physical) => this.state(physical) === state);
  }

  /** The one place where a block changes. */
  set(
    physical: number,
    to: Block | Exclude<PoolState, 'used'>,
    eraseCount: number = this.eraseCount(physical),
  ): void {
    assert(contains(this.region, physical), 'a volume changes only its own blocks');
    assert(typeof to === 'string' || to.physical === physical, 'a block is owned where it lies');
    const index = physical - this.region.firstBlock;
    const before = this.#rank(physical);
    if (before !== undefined) this.#free.delete(before);
    this.#badCount += Number(to === 'bad') - Number(this.#states[index] === 'bad');
    this.#states[index] = typeof to === 'string' ? to : 'used';
    this.#eraseCounts[index] = eraseCount;
    if (typeof to === 'string') this.#owners.delete(physical);
    else this.#owners.set(physical, to);
    const after = this.#rank(physical);
    if (after !== undefined) this.#free.set(after, physical);
    if (this.inZone(physical)) this.#freeInZone += Number(after !== undefined) - Number(before !== undefined);
    this.#unrecorded.add(physical);
  }

  /** The flash now says of these blocks what the pool does. */
  markRecorded(blocks: Iterable<number>): void {
    for (const physical of blocks) this.#unrecorded.delete(physical);
  }

  /** The log is settled, so no torn page can name a free block any more. */
  releaseHeld(): void {
    for (const physical of this.inState('held')) this.set(physical, 'dirty');
  }

  /** Chooses a free block, and leaves it free. */
  pick(placement: Placement): number | undefined {
    if (placement === 'anchor') return this.#anchorSpare();
    const outside = placement === 'outside zone' ? this.#readyOutsideZone(TIER, 1)[0] : undefined;
    const wished = placement === 'most worn' ? this.#mostWornOutsideZone() : outside;
    if (wished !== undefined) return wished;
    const rank = this.#free.minKey();
    if (rank === undefined) return undefined;
    return (this.#isAnchorSpare(rank % WEAR) ? (this.#free.nextHigherKey(rank) ?? rank) : rank) % WEAR;
  }

  /** The last of the next `count` blocks to be taken outside the zone, or else the next of all. */
  lastOfNext(count: number): number | undefined {
    return this.#readyOutsideZone(TIER, count).at(-1) ?? this.pick('least worn');
  }

  /** The least worn blocks in a state, up to `count`. */
  leastWorn(state: FreeState, count: number): number[] {
    const found: number[] = [];
    if (count <= 0) return found;
    this.#free.forRange(TIERS[state], TIERS[state] + TIER, false, (_, physical) => {
      if (this.state(physical) === state) found.push(physical);
      return found.length === count ? { break: 0 } : undefined;
    });
    return found;
  }

  /**
   * How many pledges must be taken back so that `count` blocks are ready for use. A block that is more worn
   * than the pledged ones does not count as ready, since using it first would make the wear uneven. Nor
   * does one in the zone, since checkpoints keep out of it.
   */
  wantsPledged(count: number): number {
    const next = this.#free.nextHigherKey(TIER - 1);
    if (next === undefined || next >= 2 * TIER) return 0;
    const asGood = Math.floor((next - TIER) / WEAR + 1) * WEAR;
    return count - this.#readyOutsideZone(asGood, count).length;
  }

  /**
   * The block of the anchor zone whose content should move out: the least worn, if the zone has no free block
   * or its free ones have `wearSpread` more erases.
   */
  zoneVictim(wearSpread: number): Block | undefined {
    const spare = this.#anchorSpare();
    let least = spare === undefined ? Number.POSITIVE_INFINITY : this.eraseCount(spare) - wearSpread;
    let victim: Block | undefined;
    for (const physical of this.#zone) {
      const block = this.owner(physical);
      if ((block?.kind === 'data' || block?.kind === 'boot') && this.eraseCount(physical) < least) {
        least = this.eraseCount(physical);
        victim = block;
      }
    }
    return victim;
  }

  /** The erase counts of the zone's free blocks, lowest first. */
  wearOfZoneSpares(): number[] {
    const free = this.#zone.filter((physical) => this.isFree(physical));
    return free.map((physical) => this.eraseCount(physical)).sort((a, b) => a - b);
  }

  inZone(physical: number): boolean {
    return physical < this.region.firstBlock + this.#zone.length;
  }

  #readyOutsideZone(belowRank: number, most: number): number[] {
    const found: number[] = [];
    if (most <= 0) return found;
    this.#free.forRange(0, belowRank, false, (_, physical) => {
      if (!this.inZone(physical)) found.push(physical);
      return found.length === most ? { break: 0 } : undefined;
    });
    return found;
  }

  /** Data in the zone is moved out again to make room for anchors, so it would give no block there a rest. */
  #mostWornOutsideZone(): number | undefined {
    let rank = this.#free.nextLowerKey(TIER);
    while (rank !== undefined && this.inZone(rank % WEAR)) rank = this.#free.nextLowerKey(rank);
    return rank === undefined ? undefined : rank % WEAR;
  }

  #isAnchorSpare(physical: number): boolean {
    return this.inZone(physical) && physical === this.#anchorSpare();
  }

  #anchorSpare(): number | undefined {
    let best = Number.POSITIVE_INFINITY;
    for (const physical of this.#zone) best = Math.min(best, this.#rank(physical) ?? best);
    return Number.isFinite(best) ? best % WEAR : undefined;
  }

  #rank(physical: number): number | undefined {
    const state = this.state(physical);
    if (state === 'used' || state === 'leftover' || state === 'bad') return undefined;
    const erasesOnceUsed = this.eraseCount(physical) + Number(state === 'dirty' || state === 'held');
    return TIERS[state] + erasesOnceUsed * WEAR + physical;
  }
}
