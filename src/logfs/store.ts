import { hasCode, LogfsError } from '../../hal/errors.js';
import { wornOut } from '../media/errors.js';
import { haltIfBroken } from '../media/halt.js';
import type { Medium } from '../media/medium.js';
import type { Placement } from '../media/pool.js';
import { assert } from '../util/assert.js';
import { DataStream, type Written } from './data-stream.js';
import { pathError } from './errors.js';
import type { Forecast } from './forecast.js';
import type { Log } from './log.js';
import { isDraft } from './names.js';
import { File, MAX_ID, MAX_TIME, type Node, pathOf, subtree } from './nodes.js';
import { SegmentReader } from './reader.js';
import type { LogRecord, WriteRecord } from './records.js';
import { Scavenger } from './scavenger.js';
import { Space } from './space.js';
import type { FileTree } from './tree.js';
import { type Maintenance, Upkeep } from './upkeep.js';

export interface StoreOptions {
  /** Milliseconds since 1970. */
  readonly clock: () => number;
  readonly wearSpread: number;
  /** The other user of the free blocks. */
  readonly boot: {
    /** Leaves one copy of each boot block. It is called when the log has been settled. */
    settle(): Promise<void>;
    transfer(index: number, placement?: Placement): Promise<void>;
  };
}

/**
 * A mounted log and the blocks around it. Every change begins here and is committed here, and an error
 * at any point between leaves memory and flash in agreement. Its caller makes one call at a time.
 */
export class Store {
  readonly log: Log;
  readonly medium: Medium;
  readonly tree: FileTree;
  readonly space: Space;
  readonly reader: SegmentReader;
  /** Drafts that were never finished. The next change removes them. */
  readonly abandoned: Set<File> = new Set();
  readonly #options: StoreOptions;
  readonly #upkeep: Upkeep;
  readonly #fresh: DataStream;
  /** Names that the replay had to change, because they were not valid or not unique. */
  readonly #renames: LogRecord[];
  #stage: 'replayed' | 'log settled' | 'settled' = 'replayed';
  #ids: { next: number; end: number };
  #wornOut?: LogfsError;
  /** The log has gaps. Upkeep would rewrite it, and then nothing would show which bytes they have falsified. */
  #awaitsRepair: boolean;
  #isWriting = false;

  /** `log` has been replayed. Nothing is written before the first change. */
  constructor(log: Log, options: StoreOptions) {
    this.log = log;
    this.medium = log.medium;
    this.tree = log.tree;
    this.#options = options;
    this.#awaitsRepair = log.findings.gaps > 0;
    this.space = new Space(log, this.abandoned);
    this.reader = new SegmentReader(log.medium);
    this.#fresh = new DataStream(log);
    this.#upkeep = new Upkeep({
      log,
      space: this.space,
      scavenger: new Scavenger(log, this.reader),
      fresh: this.#fresh,
      transfer: (index, placement) => options.boot.transfer(index, placement),
      wearSpread: options.wearSpread,
    });
    this.#renames = this.tree.finishReplay();
    for (const node of subtree(this.tree.root))
      if (node instanceof File && isDraft(node)) this.abandoned.add(node);
    this.#ids = { next: this.tree.highestId + 1, end: MAX_ID + 1 };
    for (const block of this.medium.pool.inUse()) {
      if (block.kind === 'data' || block.kind === 'log') log.segments.review(log.segments.of(block));
    }
    this.#upkeep.releaseEmptied('held');
  }

  /** Whether it was mounted so, or has stopped writing since: for a worn chip or a failed assertion. */
  get readOnly(): boolean {
    return this.medium.flash.readOnly || this.#failure !== undefined;
  }

  get hasWritten(): boolean {
    return this.#stage !== 'replayed';
  }

  now(): number {
    return Math.min(Math.max(0, Math.floor(this.#options.clock() / 1000)), MAX_TIME);
  }

  checkMountedWritable(): void {
    if (this.#failure) throw this.#failure;
    if (this.readOnly) throw new LogfsError('EROFS', 'the volume is mounted read-only');
  }

  checkWritable(): void {
    this.checkMountedWritable();
    if (this.medium.flash.failing) {
      throw new LogfsError('EPOWERFAIL', 'the power is failing, so nothing more is written');
    }
  }

  /** The first step of a repair: logs as lost the ranges that read well only because records are missing. */
  async recordLosses(losses: readonly WriteRecord[]): Promise<void> {
    this.#awaitsRepair ||= losses.length > 0;
    this.checkWritable();
    await this.#guarded(async () => {
      await this.#settle();
      for (const record of losses) await this.log.append([record]);
    });
    this.#awaitsRepair = false;
  }

  /** Settles what the last cut left, and does nothing more. */
  async #settle(): Promise<void> {
    if (this.#stage !== 'settled') await this.medium.monitor.during('recovery', () => this.#recover());
    await this.medium.tidy();
  }

  /** Settles what the last cut left, and does the upkeep that is due. Gives false if blocks are short. */
  async begin(): Promise<boolean> {
    this.checkWritable();
    return await this.#guarded(async () => {
      await this.#settle();
      assert(!this.#awaitsRepair, 'a damaged log has its losses recorded before any other change');
      for (const draft of this.abandoned) {
        const { parent } = draft;
        if (parent)
          await this.log.append([{ type: 'remove', id: draft.id, mtime: parent.mtime, muid: parent.muid }]);
        this.abandoned.delete(draft);
      }
      return await this.#upkeep.prepare();
    });
  }

  /**
   * `begin` for a change that adds `metadata` bytes to the log. With `name`, it is a new entry in the folder
   * `node`, which is to get `bytes` of content.
   */
  async beginGrowth(node: Node, bytes: number, metadata: number, name?: string): Promise<void> {
    const foresee = (forecast: Forecast): Forecast =>
      name === undefined ? forecast.addMetadata(metadata) : forecast.addEntry(metadata, bytes);
    await this.#beginIfItFits(foresee, node, name);
    // The floor allows for short records. Long ones can take several small log blocks, and leave each half empty.
    const logBlocks = Math.floor((2 * metadata) / this.medium.capacity('log'));
    if (logBlocks > 0) await this.#guarded(() => this.#upkeep.makeRoom(logBlocks));
  }

  /** `begin` for a write to a file. */
  beginWrite(file: File, position: number, length: number): Promise<void> {
    return this.#beginIfItFits((forecast) => forecast.write(file.extents.holding, position, length), file);
  }

  /** Applies records about `subject`, all or none. Those about a removed file are not logged. */
  async commit(subject: Node, records: readonly LogRecord[]): Promise<void> {
    assert(this.#stage === 'settled', 'a change begins before it is committed');
    const changed = new Set<number>();
    for (const record of records) for (const id of this.tree.touchedBy(record)) changed.add(id);
    if (subject.removed) for (const record of records) this.tree.apply(record);
    else await this.#guarded(() => this.log.append(records));
    subject.revision++;
    for (const id of changed) {
      const node = this.tree.get(id);
      if (node && node !== subject) node.revision++;
    }
  }

  /** Programs as much of `data` as one block takes. The caller commits a record for it before the next call. */
  async writeData(subject: Node, data: Uint8Array): Promise<Written> {
    for (;;) {
      if (this.#fresh.needsBlock) {
        const hasRoom = (await this.begin()) && (await this.#guarded(() => this.#upkeep.makeRoomForData()));
        if (!hasRoom) throw this.#full(subject);
      }
      const written = await this.#guarded(() => this.#fresh.write(data));
      if (written) return written;
    }
  }

  /** An ID that no record in the log names. Once they run out, a full compaction makes the unused ones so. */
  async newId(): Promise<number> {
    if (this.#ids.next >= this.#ids.end) {
      await this.#guarded(() => this.#upkeep.compact(true));
      const ids = [...this.tree.ids().sort((a, b) => a - b), MAX_ID + 1];
      const gaps = ids.slice(1).map((end, index) => ({ next: ids[index] + 1, end }));
      this.#ids = gaps.reduce((a, b) => (b.end - b.next > a.end - a.next ? b : a));
    }
    return this.#ids.next++;
  }

  async sync(): Promise<void> {
    if (this.medium.flash.readOnly) return;
    if (this.medium.flash.haltedBy) throw this.medium.flash.haltedBy;
    // An error may have stopped the recovery after the log, and left a boot block that reads either way.
    if (this.#stage === 'log settled' && !this.readOnly) await this.#guarded(() => this.#settle());
    if (this.hasWritten) await this.#guarded(() => this.#upkeep.flush());
    if (this.medium.weak.size === 0 || this.readOnly || this.medium.flash.failing) return;
    await this.begin();
    await this.#guarded(() => this.#upkeep.flush());
  }

  /** Runs upkeep of the caller's choice. */
  async maintain<Result>(work: (upkeep: Maintenance) => Promise<Result>): Promise<Result> {
    await this.begin();
    return this.#guarded(() => work(this.#upkeep));
  }

  async close(): Promise<void> {
    if (this.abandoned.size > 0 && this.hasWritten && !this.readOnly) await this.begin();
    await this.sync();
    if (!this.hasWritten || this.readOnly) return;
    try {
      await this.log.seal();
    } catch (error) {
      haltIfBroken(this.medium.flash, error);
      // All is durable already, and the next mount needs no seal.
      if (!hasCode(error, 'ENOSPC', 'EROFS')) throw error;
    }
    await this.medium.flash.sync();
  }

  /** Refuses a change that does not fit, before it has changed anything. */
  async #beginIfItFits(foresee: (forecast: Forecast) => Forecast, node: Node, name?: string): Promise<void> {
    const fits = (): boolean => foresee(this.space.forecast()).fits;
    this.checkWritable();
    // Abandoned drafts are still charged, until `begin` has removed them.
    const mayFit = this.abandoned.size > 0 || fits();
    if (!mayFit || !(await this.begin()) || !fits()) throw this.#full(node, name);
  }

  async #recover(): Promise<void> {
    await this.medium.tidy();
    if (this.#stage === 'replayed') await this.log.resume();
    this.#stage = 'log settled';
    // Resuming took a log block. Blocks are won back first of all, or a run of mounts that are each cut soon
    // after this point would use them all up.
    if (!this.#awaitsRepair) await this.#upkeep.makeRoom();
    await this.#options.boot.settle();
    for (; this.#renames.length > 0; this.#renames.pop()) await this.log.append(this.#renames.slice(-1));
    this.#stage = 'settled';
  }

  /** Runs work that writes, and turns the volume read-only if that cannot go on. */
  async #guarded<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      assert(!this.#isWriting, 'the store is given one call at a time');
      this.#isWriting = true;
      return await work();
    } catch (error) {
      haltIfBroken(this.medium.flash, error);
      if (!hasCode(error, 'ENOSPC', 'EROFS')) throw error;
      // Space was counted before the work began, so if no block is left for it, blocks have failed.
      this.#wornOut ??= wornOut(error);
      throw this.#wornOut;
    } finally {
      this.#isWriting = false;
    }
  }

  get #failure(): Error | undefined {
    return this.medium.flash.haltedBy ?? this.#wornOut;
  }

  #full(node: Node, name?: string): LogfsError {
    const path = pathOf(node, name);
    if (!this.space.isOverdrawn) return pathError('ENOSPC', path);
    return pathError('ENOSPC', path, 'so many blocks have failed that the volume is over full');
  }
}
