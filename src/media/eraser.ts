import { hasCode } from '../../hal/errors.js';
import type { Flash } from '../../hal/flash.js';
import { assert } from '../util/assert.js';
import { BackEndTable } from './back-end-table.js';
import type { Monitor } from './monitor.js';
import type { Pool } from './pool.js';

/** What is owed to a block that must not stay as it is. To `mark` it is to retire it as bad. */
export type Chore = 'erase' | 'mark';

/** What each layout does in its own way. */
export interface Erasing {
  readonly maxEraseCount: () => number;
  readonly afterErase: (physical: number) => Promise<void>;
  readonly markBad: (physical: number) => Promise<void>;
  readonly holdsStrayBlock: (physical: number) => Promise<boolean>;
}

/** Erases a volume's blocks, counts their wear, and retires those that fail. */
export class Eraser {
  readonly #flash: Flash;
  readonly #monitor: Monitor;
  readonly #pool: Pool;
  readonly #layout: Erasing;
  /** In the order in which they are to be done. */
  readonly #chores = new Map<number, Chore>();
  readonly #table?: BackEndTable;
  #erases = 0;

  constructor(flash: Flash, monitor: Monitor, pool: Pool, layout: Erasing) {
    this.#flash = flash;
    this.#monitor = monitor;
    this.#pool = pool;
    this.#layout = layout;
    if (flash.traits?.keepsBadBlockTable && !flash.readOnly)
      this.#table = new BackEndTable(flash, layout.holdsStrayBlock);
  }

  get erases(): number {
    return this.#erases;
  }

  /** The blocks that wait for `tidy`. */
  get waiting(): number[] {
    return [...this.#chores.keys()];
  }

  schedule(physical: number, chore: Chore): void {
    this.#pool.set(physical, 'leftover');
    this.#chores.set(physical, chore);
  }

  async tidy(): Promise<void> {
    for (const [physical, chore] of this.#chores) {
      if (chore === 'mark') await this.#retire(physical);
      else if (await this.erase(physical)) this.#pool.set(physical, 'erased');
      this.#chores.delete(physical);
    }
    if (this.#table) await this.#table.addAll(this.#pool);
  }

  /** Gives false if the block failed, and is now retired. */
  async erase(physical: number): Promise<boolean> {
    const pool = this.#pool;
    assert(pool.state(physical) !== 'bad', 'a bad block is never erased, which would destroy its mark');
    try {
      await this.#flash.erase(physical);
      this.#erases++;
      const count = Math.min(pool.eraseCount(physical) + 1, this.#layout.maxEraseCount());
      pool.set(physical, pool.owner(physical) ?? (this.#chores.has(physical) ? 'leftover' : 'dirty'), count);
      await this.#layout.afterErase(physical);
      return true;
    } catch (error) {
      if (!hasCode(error, 'EBADBLOCK')) throw error;
      await this.#retire(physical);
      return false;
    }
  }

  async #retire(physical: number): Promise<void> {
    this.#chores.set(physical, 'mark');
    if (this.#pool.state(physical) !== 'bad') {
      this.#pool.set(physical, 'bad');
      this.#monitor.emit('badBlock', { block: physical });
    }
    await this.#monitor.during('retirement', async () => {
      await this.#layout.markBad(physical);
      await this.#table?.addAll(this.#pool);
    });
    this.#chores.delete(physical);
  }
}
