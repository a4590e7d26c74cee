import { type Block, blocksOf, type PageState } from '../block.js';
import { cutShort, noVolume } from '../errors.js';
import type { Device, OpenOptions } from '../medium.js';
import { best, chooseSite } from '../site.js';
import { SmallPageMedium } from './medium.js';
import { findSmallPageSites } from './sites.js';
import { NO_PATH, nextGeneration, type Spare } from './spare.js';
import {
  type Ends,
  isHalfMarked,
  isMarkedBad,
  isUnused,
  missingBootBlock,
  readUsedSpares,
  survey,
} from './survey.js';
import { isTombstone } from './tombstone.js';

/** The layout paper's initialisation. It writes nothing: what is to be erased waits for `tidy`. */
export async function openSmallPage(device: Device, options: OpenOptions): Promise<SmallPageMedium> {
  const ends = await survey(device.flash);
  const sites = await findSmallPageSites(device.flash, ends);
  const site = chooseSite(sites, options.firstBlock, device.flash.readOnly);
  if (!site) throw noVolume();
  const { firstBlock, shift, blocks, bootBlocks } = site;
  if (firstBlock + blocks > ends.length) throw cutShort(site, ends.length);
  const parameters = { firstBlock, shift, blocks, bootBlocks };
  const medium = new SmallPageMedium(device, parameters);
  const counts = eraseCounts(ends, blocksOf(parameters));
  for (const physical of blocksOf(parameters)) {
    if (await isTombstone(device.flash, physical, ends[physical])) throw noVolume();
    const found = await classify(medium, physical, ends[physical]);
    medium.pool.set(physical, found === 'leftover' ? 'dirty' : found, counts(physical));
    if (found === 'leftover') medium.discardLeftover(physical);
  }
  for (const copies of Object.values(groupByLabel(medium.pool.inUse('data')))) {
    const block = await settleDuplicates(medium, copies);
    if (block) medium.keepLabel(block.label, block.physical);
  }
  const boot = groupByLabel(medium.pool.inUse('boot'));
  for (let index = 0; index < parameters.bootBlocks && !options.repair; index++) {
    if (!boot[index]) throw missingBootBlock(index);
  }
  return medium;
}

/** A block that has lost its count is given the mean of the others. */
export function eraseCounts(ends: readonly Ends[], blocks: readonly number[]): (physical: number) => number {
  const countOf = (physical: number): number | undefined => {
    const { first, last } = ends[physical];
    if (isMarkedBad(ends[physical])) return undefined;
    return first.corrected === 0
      ? first.eraseCount
      : last.corrected === 0
        ? last.eraseCount
        : agreed(first, last);
  };
  const known = blocks.map(countOf).filter((count) => count !== undefined);
  const mean = Math.round(known.reduce((sum, count) => sum + count, 0) / Math.max(1, known.length));
  return (physical) => countOf(physical) ?? mean;
}

function agreed(first: Spare, last: Spare): number | undefined {
  return first.eraseCount === last.eraseCount ? first.eraseCount : undefined;
}

export function groupByLabel(blocks: readonly Block[]): Record<number, Block[]> {
  const groups: Record<number, Block[]> = {};
  for (const block of blocks) {
    groups[block.label] ??= [];
    groups[block.label].push(block);
  }
  return groups;
}

export function olderFirst(a: Block, b: Block): number {
  return (
    Number(nextGeneration(b.sequence) === a.sequence) - Number(nextGeneration(a.sequence) === b.sequence)
  );
}

/**
 * Keeps the copy of a block with the fewest bad pages, then the most good ones, and then the older. Two of the same age
 * are no copies: one is a block whose first page a cut tore, and which looked free when the other took its label. If
 * nothing tells those apart it keeps neither, since an error is better than the wrong bytes.
 */
async function settleDuplicates(medium: SmallPageMedium, copies: Block[]): Promise<Block | undefined> {
  if (copies.length === 1) return copies[0];
  const read = [];
  for (const block of copies.sort(olderFirst)) {
    const content = Buffer.allocUnsafe(medium.capacity('data'));
    const states = await medium.read(block, 0, content);
    const count = (wanted: PageState): number => states.filter((state) => state === wanted).length;
    read.push({ block, content, good: count('good'), bad: count('bad') });
  }
  const areRivals = copies.every(({ sequence }) => sequence === copies[0].sequence);
  const [first, ...equals] = best(areRivals ? read : best(read, ({ bad }) => -bad), ({ good }) => good);
  const isUndecided =
    areRivals && first.good === 1 && equals.some(({ content }) => !content.equals(first.content));
  const kept = isUndecided ? undefined : first.block;
  for (const block of copies) if (block !== kept) medium.discard(block);
  return kept;
}

async function classify(
  medium: SmallPageMedium,
  physical: number,
  ends: Ends,
): Promise<Block | 'bad' | 'erased' | 'leftover'> {
  const { first, last } = ends;
  if (isMarkedBad(ends)) {
    if (isHalfMarked(ends)) medium.discardLeftover(physical, 'mark');
    const isFaint = first.markedBad !== last.markedBad && first.markBits + last.markBits === 2;
    if (isFaint && first.tag === 'log') medium.noteFaintMark(first.path >>> 2);
    return 'bad';
  }
  if (isUnused(first)) {
    const formatted = isUnused(last) && agreed(first, last) !== undefined;
    return formatted ? 'erased' : 'leftover';
  }
  medium.monitor.countCorrected(physical, first.corrected + last.corrected);
  const { tag, path } = first.corrected === 0 && first.tag ? first : await vote(medium, physical);
  if (!tag || tag === 'free' || (tag === 'boot' && isUnused(last))) return 'leftover';
  const label = path >>> 2;
  const { blocks, bootBlocks } = medium.parameters;
  // A sweep may be under way, so the log's numbers can pass its length. An address has 31 bits.
  const logPlaces = Math.min(2 * blocks, 2 ** 30 / medium.capacity('log'));
  if (label >= { boot: bootBlocks, data: blocks, log: 4 * logPlaces }[tag]) return 'leftover';
  return { kind: tag, label, sequence: path & 3, physical };
}

/** Hamming(31,26) turns two flips into a wrong value, so the block's other pages have their say. */
async function vote(medium: SmallPageMedium, physical: number): Promise<Pick<Spare, 'tag' | 'path'>> {
  const used = await readUsedSpares(medium.flash, physical);
  const votesFor = ({ tag, path }: Spare): number =>
    used.reduce(
      (sum, spare) =>
        sum + (tag && spare.tag === tag && spare.path === path ? 2 - Math.sign(spare.corrected) : 0),
      0,
    );
  const [winner] = used.toSorted((a, b) => votesFor(b) - votesFor(a));
  // A half-erased block has many pages, and no two that agree.
  return winner && (used.length === 1 || votesFor(winner) >= 2) ? winner : { path: NO_PATH };
}
