import type { Block } from '../media/block.js';
import type { TaggedMedium } from '../media/tagged/medium.js';
import { MAX_SEQUENCE } from '../media/tagged/tag.js';
import { assert } from '../util/assert.js';
import type { Anchor } from './anchor.js';
import { AnchorWriter, type FoundAnchors } from './append/anchor-writer.js';
import { type ContestedClose, guardRivals } from './append/contested-close.js';
import { cutOffAnchors } from './append/cut-off-anchors.js';
import { type Batch, EMPTY_BATCH, FrameMaker, LEASE } from './append/frame-maker.js';
import { type FoundCheckpoints, KeptCheckpoints } from './append/kept-checkpoints.js';
import { type FoundLog, LogWriter, type Place } from './append/log-writer.js';
import type { ShortCuts } from './append/short-cuts.js';
import { hasRecords, RECORDS_AT, type StoredFrame } from './frame.js';
import { framesAfter } from './opening.js';

/** Where a journal begins: at what a mount found, or at the first checkpoint of a format. */
export interface JournalStart {
  readonly checkpoints: FoundCheckpoints;
  readonly log: FoundLog;
  readonly anchors: FoundAnchors;
  /** See `OpenOptions`. */
  readonly wearSpread: number;
  readonly nextSerial: number;
  /** How many sequence numbers to skip, since a cut may hide blocks that have them. */
  readonly hiddenSequences: number;
  /** The first of a run that no hidden block has, and that every later mount will skip. */
  readonly unusedSequence?: number;
  readonly shortCuts: ShortCuts;
  readonly contestedClose?: ContestedClose;
  readonly unsettled: readonly StoredFrame[];
  readonly abandoned?: ReadonlySet<Block>;
  /** The blocks were found by their tags, and not by way of an anchor. */
  readonly scanned: boolean;
  /** Free blocks where a format began and got no further than one page. */
  readonly falseStarts: readonly number[];
}

/** Where blocks are plentiful, so many short mounts share a checkpoint and an anchor, with a log block each. */
const SHORT_MOUNTS = 6;
/** Bytes of log that any mount can afford to read. */
const SHORT_LOG: number = 32 * 1024;
/** Blocks are plentiful if this many times the longest log are free. */
const PLENTY = 3;

/**
 * Appends to the log and the checkpoints of the two versioned layouts, and keeps those writes in their order. It
 * records the state of the blocks itself, and carries the file system's records and snapshots unread.
 */
export class Journal {
  readonly medium: TaggedMedium;
  /** How many log blocks may follow a checkpoint before a mount gets slow. */
  readonly span: number;
  /** Blocks of cut mounts that may be erased even before the log is settled, if no file is in them. */
  readonly abandoned: ReadonlySet<Block>;
  readonly #frames: FrameMaker;
  readonly #log: LogWriter;
  readonly #checkpoints: KeptCheckpoints;
  readonly #anchors: AnchorWriter;
  readonly #falseStarts: number[];
  #unsettled: readonly StoredFrame[];
  /** What `resume` has still to use. A second try after an error starts afresh. */
  #shortCuts: ShortCuts;
  #hiddenSequences: number;
  readonly #unusedSequence?: number;
  readonly #contestedClose?: ContestedClose;
  #resumed = false;
  /** A close has begun. If the mount goes on after all, a frame must show that before a block is programmed. */
  #owesFrame = false;
  /** Until `endFormat`, checkpoints say that the volume does not exist yet. */
  #formatting: boolean;
  #anchorIsStale = true;
  /** The notes may lack what only the scan found, so anchors ask for a scan until the next checkpoint. */
  #scanned: boolean;

  constructor(medium: TaggedMedium, start: JournalStart) {
    this.medium = medium;
    this.span = Math.max(2, Math.floor((medium.parameters.blocks * 3) / 512));
    this.#frames = new FrameMaker(medium.pool, medium.pages('log'), start.nextSerial);
    this.#log = new LogWriter(medium, this.#frames, start.log, {
      lookAhead: () => this.#lookAhead(),
      withdrawn: () => this.#withdrawn(),
    });
    this.#checkpoints = new KeptCheckpoints(medium, start.checkpoints);
    this.#anchors = new AnchorWriter(medium, start.anchors, start.wearSpread, () => this.#cutOffAnchors());
    this.#shortCuts = start.shortCuts;
    this.#hiddenSequences = start.hiddenSequences;
    this.#unusedSequence = start.unusedSequence;
    this.#falseStarts = [...start.falseStarts];
    this.#unsettled = start.unsettled;
    this.abandoned = start.abandoned ?? new Set();
    this.#contestedClose = start.contestedClose;
    this.#formatting = start.checkpoints.current.formatting ?? false;
    this.#scanned = start.scanned;
    medium.onShortage(() => this.#shed());
  }

  /** The last frames that the mount found. A cut may have torn one, so `resume` writes them again. */
  get unsettled(): readonly StoredFrame[] {
    return this.#unsettled;
  }

  /** The bytes of records that the next frame can take. */
  get room(): number {
    return this.#frames.room;
  }

  /** Whether a frame is due even without records, before another block is taken. */
  get wantsFrame(): boolean {
    return this.#owesFrame || this.#frames.wantsLease;
  }

  /** Whether the volume lacks a checkpoint that the next mount can rely on, or a second one. */
  get needsCheckpoint(): boolean {
    const mendsAnchor = this.#scanned && this.#anchors.leads;
    return !this.#formatting && (!this.#checkpoints.hasFallback || this.medium.displaced || mendsAnchor);
  }

  get pagesSinceCheckpoint(): number {
    return this.#log.pagesSinceCheckpoint;
  }

  /** The blocks of the checkpoints, and of the log that they need. */
  get heldBlocks(): number {
    return this.#checkpoints.blockCount + this.#log.blocks.size + this.#log.planned.length;
  }

  /** Whether the log since the checkpoint has grown enough to slow a mount. It may have `fewest` blocks in any case. */
  isLong(fewest: number): boolean {
    const { medium } = this;
    const { size, count } = medium.pages('log');
    const span = Math.max(this.span, fewest);
    const blocks = this.#recentLog().length;
    if (blocks <= span) return false;
    // Blocks that are small or nearly empty are quick to read, and each checkpoint that they spare saves an erase.
    const longest = Math.max(span, SHORT_MOUNTS, Math.floor(SHORT_LOG / (size * count)));
    if (blocks > longest || medium.pool.freeCount < PLENTY * longest) return true;
    return this.pagesSinceCheckpoint > Math.max(span * count, SHORT_LOG / size);
  }

  holds(block: Block): boolean {
    if (block.kind === 'log') return this.#log.blocks.has(block) || this.#log.planned.includes(block);
    return block.kind !== 'data' && this.medium.pool.owner(block.physical) === block;
  }

  /** Hands over the log blocks that no checkpoint needs any more. Files may still have inline data in them. */
  takeUnpinned(): Block[] {
    return this.#log.takeUnpinned();
  }

  /**
   * The first write of a mount, after which every later mount reads the log alike. The last unsettled frame changes
   * the files `touched`. Gives the place that the first now has: only that one can have records.
   */
  async resume(touched: readonly number[] | undefined): Promise<Place | undefined> {
    const { medium } = this;
    assert(!this.#resumed, 'a mount settles the log once');
    // Any read since the mount may have shown that the blocks are not where the proofs had them.
    if (medium.displaced) this.#shortCuts = { planned: [] };
    const { seal, planned, anchor } = this.#shortCuts;
    this.#shortCuts = { planned: [] };
    this.#frames.follow(touched);
    const place = seal && (await this.#log.wake(seal)) ? seal : await this.#settleInNewBlock(planned);
    this.#unsettled = [];
    this.#resumed = true;
    this.#checkpoints.frameWritten();
    // Only now would the next mount see that this one may have programmed the anchor's next page.
    if (anchor) this.#anchors.reopen(anchor.block, anchor.page);
    medium.markSettled();
    // During a format, the held blocks are the ones at the end of the volume that it leaves blank.
    if (!this.#formatting) medium.pool.releaseHeld();
    return place;
  }

  /** Writes one frame, durably and after all that was programmed before. */
  async append(batch: Batch): Promise<Place> {
    assert(this.#resumed, 'the log is settled before a frame is added to it');
    assert(batch.records.length <= this.room, 'the records of a frame fit in it');
    await this.#syncAnchor();
    // A record may name a block only once a note has said where that is.
    while (!this.#frames.notesFit(batch.records.length)) await this.#log.write([EMPTY_BATCH]);
    const [place] = await this.#log.write([batch]);
    this.#owesFrame = false;
    this.#checkpoints.frameWritten();
    return place;
  }

  /**
   * The last writes of a mount: an anchor that says how far the log goes, and then a frame that seals the log.
   * Damage to the last records then cannot pass for a cut, and the seal proves that the anchor is whole.
   */
  async seal(): Promise<void> {
    assert(this.#resumed, 'the log is settled before it is sealed');
    const { pool } = this.medium;
    while (this.#owesFrame || pool.unrecorded.size > 2 * LEASE) await this.append(EMPTY_BATCH);
    const lacksPlan = this.#anchors.leads && this.#log.planned.length === 0;
    if (lacksPlan && pool.freeCount > 2 && this.#log.canPlan) this.#plan(1, 1);
    try {
      await this.#anchors.witness(() => this.#describe(), true);
      this.#anchorIsStale = false;
      await this.append({ ...EMPTY_BATCH, seals: true, lease: 0 });
    } finally {
      // The next mount takes the pages after these two for untouched, even if an error lets this one go on.
      this.#log.leave();
      this.#anchors.leaveBlock();
      this.#owesFrame = true;
    }
  }

  /** `snapshot` is the file system as the frames so far leave it. */
  async checkpoint(snapshot: Uint8Array): Promise<void> {
    assert(this.#resumed, 'the log is settled before a checkpoint is made of it');
    await this.#syncAnchor();
    const parts = this.#partsOf(snapshot);
    while (this.#owesFrame || this.#checkpoints.awaitsFrame || this.#frames.lacksLease(parts + 1))
      await this.append({ ...EMPTY_BATCH, lease: parts + LEASE });
    await this.#checkpoints.add(snapshot, this.#log.position, this.#formatting);
    this.#scanned = false;
    this.#log.trim(this.#checkpoints.oldestLogSequence);
    this.#plan(Math.max(this.span - 1, this.#shortMounts), 0);
    await this.#syncAnchor();
  }

  /** Writes no more to a block. The journal lets go of it after at most two more checkpoints. */
  async avoid(block: Block): Promise<void> {
    this.#log.leave(block);
    if (block.kind !== 'anchor') return;
    await this.#newAnchorBlock();
  }

  /** Goes on in a new anchor block and a new log block, so that all later frames lie under a fresh tag. */
  async startAfresh(): Promise<void> {
    this.#log.leave();
    await this.#newAnchorBlock();
  }

  /** Makes the volume exist, and pledges the erased blocks, so that no mount need erase them again. */
  async endFormat(snapshot: Uint8Array): Promise<void> {
    const { pool } = this.medium;
    assert(this.#formatting, 'a format ends once');
    const erased = pool.leastWorn('erased', pool.freeCount).filter((physical) => !pool.inZone(physical));
    const inHand = new Set(erased.slice(0, 2 * this.#partsOf(snapshot) + this.span + LEASE));
    for (const physical of [...pool.inState('erased'), ...pool.inState('held')]) {
      if (!inHand.has(physical) && !pool.inZone(physical)) pool.set(physical, 'pledged');
    }
    this.#formatting = false;
    pool.markRecorded(pool.unrecorded);
    await this.checkpoint(snapshot);
    await this.checkpoint(snapshot);
  }

  /** Writes the unsettled frames again in a block of this mount's own, which `planned` names or else a new anchor. */
  async #settleInNewBlock(planned: readonly Block[]): Promise<Place | undefined> {
    const { medium, unsettled } = this;
    medium.skipToSequence(Math.min(medium.nextSequence + this.#hiddenSequences, MAX_SEQUENCE + 1));
    this.#hiddenSequences = 0;
    // Before a plan can take one: a false start whose second page came back would end the volume.
    for (const physical of this.#falseStarts.splice(0)) {
      if (medium.pool.isFree(physical)) medium.discardLeftover(physical);
    }
    await this.#anchors.eraseOlder();
    const spared = this.#contestedClose ? await guardRivals(medium, this.#contestedClose) : [];
    this.#log.adoptPlanned(planned);
    if (planned.length > 0) this.#anchorIsStale = false;
    else this.#plan(this.#shortMounts, 1);
    await this.#syncAnchor();
    await medium.tidy();
    const copies = unsettled.map((frame) => frame.bytes);
    const fresh = framesAfter(unsettled);
    // With no new anchor, it takes a new frame to record the sequence numbers that were skipped.
    const batches = fresh.length === 0 && planned.length > 0 ? [EMPTY_BATCH] : fresh;
    const [place] = await this.#log.write(batches, copies);
    const repeatsWholeBlock =
      unsettled[0]?.offset === RECORDS_AT && (unsettled.length > 1 || !hasRecords(unsettled[0]));
    if (repeatsWholeBlock) this.#log.unpin(unsettled[0].block);
    for (const block of spared) medium.release(block);
    return place;
  }

  /** How many log blocks to plan for later mounts, on the guess that they will be as short as this one. */
  get #shortMounts(): number {
    return this.#formatting || this.#log.blocksOpened > 1 ? 0 : SHORT_MOUNTS;
  }

  /** Gives up what is kept only to be safe, since the work in hand has no block without it. */
  #shed(): void {
    this.#anchors.shedWitness();
    if (this.medium.pool.isShort) this.#checkpoints.shedFallback();
  }

  #partsOf(snapshot: Uint8Array): number {
    return Math.ceil(snapshot.length / this.medium.capacity('checkpoint'));
  }

  async #newAnchorBlock(): Promise<void> {
    assert(this.#resumed, 'an anchor vouches only for a log that is settled');
    this.#anchors.leaveBlock();
    await this.#anchors.witness(() => this.#describe(), false);
  }

  #recentLog(): Block[] {
    return [...this.#log.blocks].filter((block) => block.sequence >= this.#checkpoints.current.logSequence);
  }

  /** Nothing goes in a planned block before an anchor has listed it. */
  #plan(wanted: number, needed: number): void {
    this.#anchorIsStale = true;
    this.#log.plan(wanted, needed);
  }

  async #lookAhead(): Promise<void> {
    if (this.#log.planned.length === 0) this.#plan(this.span - this.#recentLog().length, 1);
    await this.#syncAnchor();
  }

  /** A later mount may adopt any block that an anchor in the same block has listed, so that block is left. */
  #withdrawn(): void {
    this.#anchorIsStale = true;
    if (this.#anchors.leads) this.#anchors.leaveBlock();
  }

  async #syncAnchor(): Promise<void> {
    if (!this.#anchorIsStale) return;
    // Before the log is settled, only the opening pair of a block is sure to count as it was written.
    if (!this.#resumed) this.#anchors.leaveBlock();
    await this.#anchors.lead(() => this.#describe());
    this.#anchorIsStale = false;
  }

  async #cutOffAnchors(): Promise<ReadonlySet<number>> {
    const { medium } = this;
    // No mount follows an anchor to a format that is under way.
    if (this.#checkpoints.current.formatting) return new Set();
    // A planned block may still hold a checkpoint from its last life.
    const planned = this.#log.planned.length;
    this.#log.withdrawPlanned();
    // Until a frame has recorded the skip, the next mount may give the same numbers to other blocks, or lower
    // ones to newer checkpoints.
    const firstSequence = this.#resumed ? undefined : this.#unusedSequence;
    const leading = await cutOffAnchors(medium, this.#checkpoints, firstSequence);
    this.#log.plan(planned, Math.min(planned, 1));
    return leading;
  }

  #describe(): Omit<Anchor, 'traits'> {
    const { medium } = this;
    const inDoubt = this.#resumed ? 0 : Math.max(1, this.#unsettled.length);
    return {
      nextSequence: medium.nextSequence,
      proven: Math.max(0, this.#frames.nextSerial - inDoubt),
      checkpoint: this.#scanned || medium.displaced ? [] : this.#checkpoints.current.blocks,
      log: [...this.#recentLog(), ...this.#log.planned],
    };
  }
}
