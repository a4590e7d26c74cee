import { hasCode } from '../../hal/errors.js';
import type { Block } from '../media/block.js';
import type { Medium } from '../media/medium.js';
import { mapOverlapped } from '../media/raw.js';
import { assert } from '../util/assert.js';
import { countFrom } from '../util/count.js';
import {
  combine,
  decodeMarks,
  judgeMark,
  MarkedCopy,
  outcomePages,
  type Progress,
  SEAL_PAGE,
  tryPage,
} from './marks.js';

interface Copy {
  readonly block: Block;
  readonly marked: MarkedCopy;
}

/** The marks of one trial, as they were read from all copies of their block. Each such view takes one new record. */
export class MarksBlock {
  readonly progress: Progress;
  readonly surelyFailed: boolean;
  /** The newest sealed copy: an older one may be half erased, and an unsealed one half written. */
  readonly target: Copy | undefined;
  /** Newest first. */
  readonly copies: readonly Copy[];
  readonly #medium: Medium;
  #isOutdated = false;

  private constructor(medium: Medium, copies: readonly Copy[]) {
    this.#medium = medium;
    this.copies = copies;
    this.progress = combine(copies.map(({ marked }) => marked));
    this.surelyFailed = copies.some(({ marked }) => marked.surelyFailed);
    this.target = copies.find(({ marked }) => marked.sealed);
  }

  /** Gives nothing if none of `newestFirst` has a header with this serial. */
  static async read(
    medium: Medium,
    newestFirst: readonly Block[],
    serial: number,
  ): Promise<MarksBlock | undefined> {
    const { size, count } = medium.pages('boot');
    const copies: Copy[] = [];
    for (const block of newestFirst) {
      const page = Buffer.alloc(size);
      const [state] = await medium.read(block, 0, page);
      const header = state === 'good' ? decodeMarks(page, block.label, count) : undefined;
      if (header?.serial !== serial) continue;
      const pages = countFrom(0, outcomePages(header.tries, count).failed.end);
      const marks = await mapOverlapped(pages, async (at) =>
        at < SEAL_PAGE ? 'none' : judgeMark(await medium.readMark(block, at)),
      );
      copies.push({ block, marked: new MarkedCopy(header, marks) });
    }
    return copies.length > 0 ? new MarksBlock(medium, copies) : undefined;
  }

  holds(copy: Block): boolean {
    return this.copies.some(({ block }) => block === copy);
  }

  /** Lets a pending trial start. Like the two below, it gives false if the mark could not be written. */
  seal(): Promise<boolean> {
    assert(this.progress.outcome === 'pending', 'only a pending trial is sealed');
    return this.#record(this.copies[0], [SEAL_PAGE]);
  }

  spendTry(): Promise<boolean> {
    const { outcome, spent, tries } = this.progress;
    assert(outcome === 'open' && spent < tries, 'only an open trial with tries left is started');
    return this.#record(this.target, [tryPage(spent)]);
  }

  async fail(): Promise<boolean> {
    return this.surelyFailed || this.#record(this.target, this.target?.marked.pagesToFail ?? []);
  }

  /** The first page is the record. A second only shows later readers that the first was finished. */
  async #record(copy: Copy | undefined, [first, second]: readonly number[]): Promise<boolean> {
    assert(!this.#isOutdated, 'marks are read again after each record');
    if (!copy || !(await this.#program(copy.block, first))) return false;
    this.#isOutdated = true;
    if (second !== undefined) await this.#program(copy.block, second);
    return true;
  }

  async #program(block: Block, page: number): Promise<boolean> {
    const medium = this.#medium;
    try {
      await medium.monitor.during('boot', () => medium.mark(block, page));
    } catch (error) {
      if (hasCode(error, 'EBADBLOCK', 'EROFS')) return false;
      throw error;
    }
    return judgeMark(await medium.readMark(block, page)) === 'full';
  }
}
