import type { Block } from '../media/block.js';
import type { Activity } from '../media/monitor.js';
import type { Placement } from '../media/pool.js';
import { assert } from '../util/assert.js';
import type { DataStream } from './data-stream.js';
import type { Log } from './log.js';
import type { Scavenger } from './scavenger.js';
import type { Segment } from './segments.js';
import type { Space } from './space.js';

export interface UpkeepParts {
  readonly log: Log;
  readonly space: Space;
  readonly scavenger: Scavenger;
  /** The stream of new data. */
  readonly fresh: DataStream;
  /** Moves a boot block. */
  readonly transfer: (index: number, placement?: Placement) => Promise<void>;
  /** By how many erases a block may lag before its content is moved to a worn one. */
  readonly wearSpread: number;
}

/** What the store's users may ask for. Each call keeps the order of flushes and erases by itself. */
export type Maintenance = Pick<Upkeep, 'compact' | 'idle' | 'relocate'>;

/** Wear is levelled at most once in this many erases, which bounds its share of the time. */
const ERASES_A_MOVE = 4;
/** Short mounts use this many free blocks in turn, so one little worn block would not let the others rest. */
const BLOCKS_IN_TURN = 3;
/**
 * A compaction is chosen over scavenging only if it frees this many times as much for each block written. It
 * also reads the whole log, and the log soon grows back. Tuned on the `churn` workload.
 */
const COMPACTION_BIAS = 3;
/** How many compactions may free nothing before it gives up. It can take several to free a block. */
const MOST_STEPS = 8;
/**
 * Each change scavenges one block once this few are free above the floor, if at most this share of it is live.
 * Left to the write that needs a block, a nearly full volume would have to scavenge ten or more at once.
 */
const LEAD = 2;
const WORTHWHILE = 0.95;
/** What idle time aims to have beyond the floor, free and erased, and the fullest block that it scavenges. */
const IDLE_STOCK = 8;
const WORTHWHILE_WHEN_IDLE = 0.75;

/** Keeps free blocks coming, the log short, wear even, and data away from blocks that fail. */
export class Upkeep {
  readonly #parts: UpkeepParts;
  readonly #log: Log;
  /** Blocks that would not move, such as a boot block that cannot be read. */
  readonly #stuck = new WeakSet<Block>();
  /** A mount may be over within one erase, so each looks at the stored counts at its first change. */
  #erasesAtLevelling = Number.NEGATIVE_INFINITY;
  /** No block in use lags while the free ones have fewer erases than this. */
  #levelUpTo = 0;

  constructor(parts: UpkeepParts) {
    this.#parts = parts;
    this.#log = parts.log;
  }

  /** Makes the log durable, and then frees the blocks that it no longer names. */
  async flush(announce = false): Promise<void> {
    const log = this.#log;
    await log.flush(announce);
    this.releaseEmptied('dirty');
    await log.medium.tidy();
  }

  /** Frees the blocks that have no live data. A mount frees them as `held`: the log's end is not yet settled. */
  releaseEmptied(as: 'dirty' | 'held'): void {
    const log = this.#log;
    assert(log.flushed, 'a block is freed only after the records that stop naming it are on flash');
    for (const segment of log.segments.emptied) {
      const block = segment.block as Block;
      if (log.holds(block)) continue;
      assert(
        segment.extents.size === 0 && !segment.open,
        'a block is freed only when it is empty and closed',
      );
      log.segments.bind(segment, undefined);
      log.medium.release(block, log.isAbandoned(block) ? 'dirty' : as);
    }
    log.segments.emptied.clear();
  }

  /** What is due before a change. Gives false if the free blocks cannot be brought up to the floor. */
  async prepare(): Promise<boolean> {
    const { log, space } = this.#parts;
    const { pool, weak } = log.medium;
    // One call does one piece of heavy work where it can, so that none takes long.
    if (log.isDue && pool.freeCount >= log.compactionBlocks) await this.compact();
    else if (pool.freeCount >= space.floor && weak.size === 0) await this.#workAhead();
    return weak.size > 0 ? this.rescueWeak() : this.makeRoom();
  }

  /** Moves the content of blocks that failed or are near the limit of their code. */
  async rescueWeak(): Promise<boolean> {
    const { weak } = this.#log.medium;
    for (const block of [...weak]) {
      if (!(await this.makeRoom())) return false;
      if (weak.has(block)) await this.relocate(block, block.failing ? 'retirement' : 'scrub');
      if (this.#stuck.has(block)) this.#log.medium.tolerate(block);
    }
    return this.makeRoom();
  }

  /** One bounded piece of the work that later calls would do. Gives false once there is none. */
  async idle(): Promise<boolean> {
    const { log, space } = this.#parts;
    const { medium } = log;
    const { pool } = medium;
    await this.flush();
    const isLow = pool.freeCount < space.floor + IDLE_STOCK;
    const victim = isLow ? this.#worthwhileVictim(WORTHWHILE_WHEN_IDLE) : undefined;
    const [dirty] = pool.leastWorn('dirty', 1);
    const stock = pool.leastWorn('erased', IDLE_STOCK).length + pool.leastWorn('pledged', IDLE_STOCK).length;
    if (log.isDue) await this.compact();
    else if (victim) await this.#scavenge(victim);
    else if (stock < IDLE_STOCK && dirty !== undefined) await medium.eraseAhead(dirty);
    else return pool.freeCount >= space.floor && this.#levelWear(0);
    return true;
  }

  /** One step of compaction, or `all` of it. The second flush frees the blocks that the log has let go of. */
  async compact(all = false): Promise<void> {
    await this.flush();
    await (all ? this.#log.compactAll() : this.#log.compact());
    await this.flush();
  }

  /** Empties one block, whatever it holds. */
  async relocate(block: Block, activity: Activity, placement?: Placement): Promise<void> {
    const { log, scavenger, fresh, transfer } = this.#parts;
    const { medium } = log;
    const isInUse = (): boolean => medium.pool.owner(block.physical) === block;
    await medium.monitor.during(activity, async () => {
      if (block.kind === 'boot') return transfer(block.label, placement);
      if (log.holds(block)) {
        await this.flush();
        await log.vacate(block);
      }
      if (isInUse() && !log.holds(block)) {
        const segment = log.segments.of(block);
        for (const stream of [fresh, scavenger.stream]) stream.close(segment);
        await scavenger.scavenge(segment, placement);
      }
      return this.flush();
    });
    if (isInUse()) this.#stuck.add(block);
  }

  /** Scavenges late, since the longer a block waits the more of it dies, but before a write has to wait. */
  async #workAhead(): Promise<void> {
    const { log, space } = this.#parts;
    const { pool } = log.medium;
    // Anchors lie only in the zone, so without a free block there a failing one could not be replaced.
    if (pool.lacksAnchorSpare && (await this.#levelWear(0))) return;
    if (await this.#levelWear()) return;
    const isLow = pool.freeCount + log.segments.emptied.size <= space.floor + LEAD;
    const victim = isLow ? this.#worthwhileVictim(WORTHWHILE) : undefined;
    if (!victim) return;
    await (this.#prefersCompaction(victim) ? this.compact() : this.#scavenge(victim));
  }

  /** Sees that the stream of new data can go on: in a free block, or else in the rest of the scavenger's. */
  async makeRoomForData(): Promise<boolean> {
    const { fresh, scavenger } = this.#parts;
    if (await this.makeRoom(1)) return true;
    if (scavenger.stream.needsBlock) return false;
    fresh.takeOver(scavenger.stream);
    return true;
  }

  /** Does whatever it takes to have `spare` blocks free above the floor. */
  async makeRoom(spare = 0): Promise<boolean> {
    const { log, scavenger, space } = this.#parts;
    const { pool, parameters } = log.medium;
    let fruitlessCompactions = 0;
    for (let rounds = 4 * parameters.blocks; pool.freeCount < space.floor + spare && rounds > 0; rounds--) {
      if (log.segments.emptied.size > 0) {
        await this.flush();
        continue;
      }
      const victim = pool.freeCount > 1 ? scavenger.victim() : undefined;
      const before = log.blocks;
      if (fruitlessCompactions < MOST_STEPS && this.#prefersCompaction(victim)) {
        await this.compact();
        if (log.blocks >= before) fruitlessCompactions++;
      } else if (victim) await this.#scavenge(victim);
      else if (!this.#closeOpenBlocks()) break;
    }
    return pool.freeCount >= space.floor + spare;
  }

  /** Open blocks are not scavenged. This closes those that are full, or all if their data needs fewer blocks. */
  #closeOpenBlocks(): boolean {
    const { log, fresh, scavenger } = this.#parts;
    const open = [fresh, scavenger.stream].filter((stream) => stream.segment);
    const livePages = open.reduce((sum, { segment }) => sum + (segment?.livePages ?? 0), 0);
    const shrinks = Math.ceil(livePages / log.medium.pages('data').count) < open.length;
    const closing = open.filter((stream) => shrinks || stream.needsBlock);
    for (const stream of closing) stream.close();
    return closing.length > 0;
  }

  #worthwhileVictim(liveShare: number): Segment | undefined {
    const { log, scavenger } = this.#parts;
    const victim = scavenger.canFreeBlock ? scavenger.victim() : undefined;
    return victim && victim.livePages <= log.medium.pages('data').count * liveShare ? victim : undefined;
  }

  /** Compares the blocks gained for each block written. */
  #prefersCompaction(victim: Segment | undefined): boolean {
    const log = this.#log;
    const { metadata } = log;
    const footprint = log.footprint(metadata);
    const surplus = log.blocks - footprint;
    if (victim && log.medium.pool.freeCount < log.compactionBlocks) return false;
    if (surplus <= 0 || !victim || log.medium.pool.freeCount <= log.headroom(metadata, log.tree.entries) + 1)
      return surplus > 0;
    const gain = log.medium.pages('data').count / victim.livePages - 1;
    return surplus / footprint > COMPACTION_BIAS * gain;
  }

  #scavenge(victim: Segment): Promise<void> {
    return this.#log.medium.monitor.during('scavenge', () => this.#parts.scavenger.scavenge(victim));
  }

  /** Moves the content of the least worn block in use to the most worn free one, if it lags too far. */
  async #levelWear(pause: number = ERASES_A_MOVE): Promise<boolean> {
    const { medium } = this.#log;
    const { pool } = medium;
    if (medium.erases < this.#erasesAtLevelling + pause) return false;
    this.#erasesAtLevelling = medium.erases;
    const inZone = pool.zoneVictim(this.#parts.wearSpread);
    const block = inZone && !this.#stuck.has(inZone) ? inZone : this.#laggard();
    if (block) await this.relocate(block, 'wear levelling', 'most worn');
    return block !== undefined;
  }

  #laggard(): Block | undefined {
    const { pool } = this.#log.medium;
    const next = pool.lastOfNext(BLOCKS_IN_TURN);
    if (next === undefined || pool.eraseCount(next) < this.#levelUpTo) return undefined;
    const countOf = (block: Block): number => pool.eraseCount(block.physical);
    const coldest = pool
      .inUse()
      .filter((block) => !this.#stuck.has(block) && !block.clean)
      .reduce<Block | undefined>((a, b) => (a && countOf(a) <= countOf(b) ? a : b), undefined);
    this.#levelUpTo = (coldest ? countOf(coldest) : 0) + this.#parts.wearSpread + 1;
    return pool.eraseCount(next) >= this.#levelUpTo ? coldest : undefined;
  }
}
