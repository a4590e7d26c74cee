import { type Block, blocksOf, tailSize } from '../../media/block.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import { assert } from '../../util/assert.js';
import { withTable, writeCheckpoint } from '../checkpoint.js';
import { Journal } from '../journal.js';

/** A volume that a format is making, up to the point where it has a journal. */
export class NewVolume {
  readonly medium: TaggedMedium;
  #firstCheckpoint?: Block[];

  constructor(medium: TaggedMedium) {
    this.medium = medium;
  }

  /** Whether the anchor zone has a block that an old volume can do without. */
  get canBeginInZone(): boolean {
    const spare = this.medium.pool.pick('anchor');
    return spare !== undefined && this.medium.pool.state(spare) !== 'held';
  }

  /**
   * Writes a checkpoint which says that a format is under way. Once it is whole the old volume is gone, and a
   * second format still finds the erase counts and the bad blocks.
   */
  async begin(beforeLeavingZone?: () => Promise<void>): Promise<void> {
    const { medium } = this;
    // A volume counts only once its first block has a second page. The third shows a later format that this is not torn.
    const snapshot = new Uint8Array(2 * medium.pages('checkpoint').size);
    const content = { formatting: true, position: { serial: 0, sequence: 0, page: 0 }, snapshot };
    // In the zone, it stops a mount from following an old anchor whose block cannot be erased.
    const reserve = async (label: number): Promise<Block> => {
      if (label === 0 && !this.canBeginInZone) await beforeLeavingZone?.();
      const placement = label === 0 && this.canBeginInZone ? 'anchor' : undefined;
      return medium.reserve({ kind: 'checkpoint', label, placement });
    };
    this.#firstCheckpoint = (await writeCheckpoint(medium, () => withTable(medium, content), reserve)).blocks;
  }

  /** Once all blocks are erased: keeps the last ones out of use until the journal's `endFormat`. */
  spareTail(): void {
    const { pool, parameters } = this.medium;
    for (const physical of blocksOf(parameters).slice(-tailSize(parameters))) {
      if (pool.state(physical) === 'erased') pool.set(physical, 'held');
    }
    // The last checkpoints of the format tell of the erases, so its frames need not.
    pool.markRecorded([...pool.unrecorded].filter((physical) => pool.state(physical) !== 'bad'));
  }

  openJournal(): Journal {
    const blocks = this.#firstCheckpoint;
    assert(blocks, 'a format ends the old volume before it writes a log');
    return new Journal(this.medium, {
      checkpoints: { current: { blocks, logSequence: 0, formatting: true } },
      log: { blocks: [], pagesSinceCheckpoint: 0 },
      anchors: { older: [] },
      wearSpread: Number.POSITIVE_INFINITY,
      nextSerial: 0,
      unsettled: [],
      scanned: false,
      falseStarts: [],
      shortCuts: { planned: [] },
      hiddenSequences: 0,
    });
  }
}
