import type { Block } from '../../../media/block.js';
import type { SmallPageMedium } from '../../../media/small-page/medium.js';
import { groupByLabel, olderFirst } from '../../../media/small-page/open.js';
import { nextGeneration, PAGE_SIZE } from '../../../media/small-page/spare.js';
import { Malformed } from '../../../util/bytes.js';
import type { Findings, LogState, RecordListener } from '../../log.js';
import type { Segment } from '../../segments.js';
import type { Addresses } from './addresses.js';
import { Generation, logLabel } from './generation.js';
import { Implications } from './implications.js';
import { type LogBlock, pagesUpTo, readLogBlock, soundPages } from './log-block.js';
import { Swept } from './sweep.js';

export interface Replayed {
  readonly active: Generation;
  readonly implications: Implications;
  /** A sweep that was under way. */
  readonly swept?: Swept;
  readonly findings: Findings;
  /** Log blocks with pages that the tree has never seen. */
  readonly damaged: Set<Segment>;
  /**
   * Further copies of a block, the least whole first. A cut may have hurt any one unseen, so they stay until
   * there is a new copy.
   */
  readonly spares: Block[];
}

/** More pages than this that cannot be read, in the block that a sweep erases next, are taken for its erase. */
const MOST_DAMAGED_PAGES = 2;

const placeOf = ({ block }: LogBlock): number => block.label >>> 2;

/** A half-erased copy can have as many sound pages as a whole one, if its torn last page reads well. */
const soundStart = ({ pages }: LogBlock): number => [...pages, undefined].indexOf(undefined);

/** Builds the tree from the swept generation, if there is one, and then from what is left of the older. */
export async function replay(
  state: LogState & { readonly medium: SmallPageMedium },
  addresses: Addresses,
  listener?: RecordListener,
): Promise<Replayed> {
  const findings: Findings = { gaps: 0, tornEnd: false };
  const damaged = new Set<Segment>();
  const implications = new Implications(state.tree);
  const { older, newer, spares } = await findGenerations(state, addresses, findings);

  function play(
    blocks: readonly LogBlock[],
    generation: Generation,
    firstPlace: number,
    swept?: Swept,
  ): void {
    let expected = firstPlace;
    for (const logBlock of blocks) {
      const { block, content } = logBlock;
      const segment = state.segments.of(block);
      const isLast = logBlock === blocks.at(-1);
      const pages = [...logBlock.pages];
      // Only the last page of all can be torn, and only the last block can be short.
      if (isLast && pages.at(-1) === undefined) findings.tornEnd = pages.pop() === undefined;
      if (!isLast && logBlock.ours) pages.length = state.medium.pages('log').count;
      if (placeOf(logBlock) > expected) lose(segment);
      expected = placeOf(logBlock) + 1;
      for (const [page, records] of pages.entries()) {
        if (!records) {
          lose(segment);
          // A copy of this block must show the damage too, and zeros never decode.
          content.fill(0, page * PAGE_SIZE, (page + 1) * PAGE_SIZE);
        }
        for (const record of records ?? []) {
          listener?.(record, block.physical);
          implications.apply(record, segment);
          swept?.follow(record);
        }
      }
      generation.adopt(segment, block.label, content.fill(0xff, pages.length * PAGE_SIZE), pages.length);
    }
  }

  function lose(segment?: Segment): void {
    findings.gaps++;
    if (segment) damaged.add(segment);
    state.tree.doubt();
  }

  const active = new Generation((older[0]?.block.label ?? 0) & 3, state, addresses);
  const swept = newer.length > 0 ? new Swept(active, state, addresses) : undefined;
  if (swept) play(newer, swept.generation, 0, swept);
  play(older, active, swept ? placeOf(older[0]) : 0);
  // Nothing else would show that the end of the log is missing.
  const next = logLabel(older.length > 0 ? placeOf(older[older.length - 1]) + 1 : 0, active.number);
  if (state.medium.faintlyMarkedLog.some((label) => (older.length > 0 ? label === next : label >>> 2 === 0)))
    lose();
  addresses.finishReplay();
  return { active, implications, swept, findings, damaged, spares };
}

/** Sorts the log blocks into generations, and discards those that a cut has made redundant. */
async function findGenerations(
  state: LogState & { readonly medium: SmallPageMedium },
  addresses: Addresses,
  findings: Findings,
): Promise<{ older: LogBlock[]; newer: LogBlock[]; spares: Block[] }> {
  const { medium, segments } = state;
  const drop = (block: Block): void => {
    segments.bind(segments.of(block), undefined);
    medium.discard(block);
  };
  const spares: Block[] = [];
  const generations: LogBlock[][] = [[], [], [], []];
  for (const copies of Object.values(groupByLabel(medium.pool.inUse('log')))) {
    const read: LogBlock[] = [];
    for (const block of copies.sort(olderFirst)) {
      read.push(await readLogBlock(state, block, (address, length) => addresses.locate(address, length)));
    }
    const best = read.reduce((a, b) =>
      (soundPages(b) - soundPages(a) || soundStart(b) - soundStart(a)) > 0 ? b : a,
    );
    // A block whose only page is torn was never part of the log, nor one that owes its label to a torn erase.
    const isFalseStart =
      soundPages(best) === 0 && (best.pages.length <= 1 || !(await medium.confirmsPath(best.block)));
    findings.tornEnd ||= isFalseStart;
    for (const copy of read) {
      if (isFalseStart || soundPages(copy) < Math.max(1, soundPages(best) - 1)) {
        if (isFalseStart || copy !== best) drop(copy.block);
      } else if (soundPages(copy) < soundPages(best)) spares.unshift(copy.block);
      else if (copy !== best) spares.push(copy.block);
    }
    if (!isFalseStart) generations[best.block.label & 3].push(best);
  }

  const present = [0, 1, 2, 3].filter((number) => generations[number].length > 0);
  const [first = 0] = present.filter((number) => !present.some((other) => nextGeneration(other) === number));
  const [older, newer] = [generations[first], generations[nextGeneration(first)]];
  if (present.length > Number(older.length > 0) + Number(newer.length > 0)) {
    throw new Malformed('its log has generations that do not follow each other');
  }
  // Whatever a cut has left of the blocks that are swept, they are not needed. The page that shows this may be
  // torn, though, so they are erased only once that has been copied.
  while (older.length > 0 && isSwept(older[0], newer)) spares.push((older.shift() as LogBlock).block);
  // Even without a note, the oldest block is erased only once its records are safe. So if it is half erased, it can go.
  if (newer.length > 0 && older.length > 0 && isHalfErased(older[0], older.length === 1))
    drop((older.shift() as LogBlock).block);
  if (older.length === 0) return { older: newer, newer: [], spares };
  // Inferno drops a swept block that shares its number with an old one. That is safe only if the sweep never
  // grew the log, as ours does not. Replaying both is always safe.
  const last = newer.at(-1);
  if (last && placeOf(last) === placeOf(older[0]) && newer.every(({ ours }) => ours)) {
    drop((newer.pop() as LogBlock).block);
  }
  return { older, newer, spares };
}

/**
 * A note finds no room only where the newer generation is as long as what it stands for. That shows as much as a note:
 * our sweep makes nothing longer, so its first pages stand for at least as many of the older.
 */
function isSwept(old: LogBlock, newer: readonly LogBlock[]): boolean {
  const start = placeOf(old) * (old.content.length / PAGE_SIZE);
  const noted = newer.reduce((most, logBlock) => Math.max(most, logBlock.swept), 0);
  if (start < noted && pagesUpTo(old) <= noted) return true;
  const last = newer.at(-1);
  return last !== undefined && newer.every(({ ours }) => ours) && start + old.pages.length <= pagesUpTo(last);
}

function isHalfErased(logBlock: LogBlock, isLast: boolean): boolean {
  const { pages, blankPages, content } = logBlock;
  const blankAtEnd = content.length / PAGE_SIZE - pages.length;
  const unsound = pages.length - soundPages(logBlock);
  return blankPages > (isLast || !logBlock.ours ? blankAtEnd : 0) || unsound > MOST_DAMAGED_PAGES;
}
