import { isErased } from '../../../hal/bytes.js';
import type { Flash } from '../../../hal/flash.js';
import { wholePages } from '../../../hal/run.js';
import { blocksOf, contains, movedTo, overlap, type Parameters, type Region } from '../block.js';
import { best, type Site } from '../site.js';
import { type Copy, findCopies } from './copies.js';
import { RAW_SIZE } from './spare.js';
import { type Ends, hasMagic, isMarkedBad, isSane } from './survey.js';
import { wasFormattingFromStart } from './tombstone.js';

// Nothing on this layout names a block by its place. But every good block of a volume carries the magic, used or
// free, so a volume shows as a stretch of such blocks around its boot blocks.

export interface SmallPageSite extends Site {
  /** Where its boot blocks are. */
  readonly bootPlaces: readonly number[];
}

/** The blocks at an end of a volume that can lack the magic: a few bad ones, and one that a cut left erased. */
const FRAYED_END = 3;

/** Every volume on the chip, in its order. */
export async function findSmallPageSites(flash: Flash, ends: readonly Ends[]): Promise<SmallPageSite[]> {
  const copies = await findCopies(flash, ends);
  const chip = new Stretches(flash, ends);
  if (copies.length === 0) return (await wasFormattingFromStart(flash, ends)) ? [] : remainsOn(chip);
  const sites: SmallPageSite[] = [];
  for (const copy of copies) {
    const site = await place(chip, copy, copies);
    if (site.doubt || isSane(ends, site)) sites.push(site);
  }
  return sites.map((site) => {
    const isCrowded = site.shift && sites.some((other) => other !== site && overlap(other, site));
    return isCrowded ? { ...site, doubt: 'content' } : site;
  });
}

/** A format that was cut short has left no boot block. What lies before its blocks was not its own. */
async function remainsOn(chip: Stretches): Promise<SmallPageSite[]> {
  const firstBlock = chip.ends.findIndex(
    (ends, at) => hasMagic(ends) && chip.countOurs({ firstBlock: at, blocks: 3 }) === 3,
  );
  if (firstBlock <= 0 || (await chip.looksWhole({ firstBlock: 0, blocks: firstBlock + 1 }))) return [];
  const remains = {
    firstBlock,
    blocks: chip.ends.length - firstBlock,
    bootBlocks: 0,
    bootPlaces: [],
    whole: false,
  };
  return [
    { ...remains, doubt: 'content', guesses: [0, firstBlock], admits: (start) => start === firstBlock },
  ];
}

async function place(chip: Stretches, copy: Copy, all: readonly Copy[]): Promise<SmallPageSite> {
  const { parameters, bootPlaces } = copy;
  const { firstBlock: home, blocks } = parameters;
  const at = (start: number): Parameters => movedTo(parameters, start);
  const stretch = chip.stretchAround(bootPlaces[0]);
  const neighbours = all.filter((other) => other !== copy && contains(stretch, other.bootPlaces[0]));
  const size = (copies: Copy[]): number => copies.reduce((sum, each) => sum + each.parameters.blocks, 0);
  const before = size(neighbours.filter((other) => other.bootPlaces[0] < bootPlaces[0]));
  const total = blocks + size(neighbours);
  const lowest = Math.max(0, bootPlaces[0] - blocks + 1);
  const possible = blocksOf({ firstBlock: lowest, blocks: bootPlaces[0] + 1 - lowest });
  const mayStart = (start: number): boolean => possible.includes(start) && isSane(chip.ends, at(start));
  const site = (starts: readonly number[], doubt?: Site['doubt'], admits = mayStart): SmallPageSite => ({
    ...at(starts[0]),
    whole: true,
    doubt,
    guesses: [starts[0], starts[starts.length - 1]],
    admits,
    bootPlaces,
  });
  const rivals = (start: number): number[] =>
    all.flatMap((other) =>
      other !== copy && other.isSure && contains(at(start), other.bootPlaces[0]) ? other.bootPlaces[0] : [],
    );
  const isClear = (start: number): boolean => possible.includes(start) && rivals(start).length === 0;

  const excess = stretch.blocks - total;
  const packed = stretch.firstBlock + before;
  const roomy = possible.filter(
    (start) =>
      start >= packed + Math.min(0, excess) && start <= packed + Math.max(0, excess) && isClear(start),
  );
  const span = (start: number): Region =>
    excess < 0 ? { firstBlock: start - before, blocks: total } : at(start);
  const fullest = best(roomy, (start) => chip.countOurs(span(start)));
  const isTight =
    fullest.length > 0 && chip.countOurs(stretch) <= chip.countOurs(at(fullest[0])) + total - blocks;

  if (isTight) {
    const starts = best(
      best(
        best(fullest, (start) => start === home),
        (start) => start + blocks <= chip.ends.length,
      ),
      (start) => -chip.strangersAtEnds(at(start)).length,
    );
    const isUnsure =
      starts[0] === home
        ? await chip.fitsBetterElsewhere(at(home), fullest.filter((start) => start !== home).map(at))
        : chip.strangersAtEnds(at(starts[0])).length > (starts.length > 1 ? 0 : 1);
    return isUnsure ? site(starts, 'edge') : site(starts, undefined, (start) => fullest.includes(start));
  }

  // Other blocks in the stretch have the magic too: those of an earlier volume, or of one that was laid over this.
  const hasRoom = excess < 0 || (home >= packed - FRAYED_END && home <= packed + excess + FRAYED_END);
  if (hasRoom && isClear(home) && (await chip.looksWhole(at(home)))) return site([home]);
  // A programmer that skips bad blocks pushes as many free ones beyond the end.
  const wasSkipped = before === 0 && excess > 0 && excess <= chip.countBad(stretch) && isClear(packed);
  if (wasSkipped) return site([packed]);
  return site(fullest.length > 0 ? fullest : best(possible, (start) => start === home), 'content');
}

/** Tells the blocks of the chip apart: ours have the magic, and strangers have neither that nor a bad-block mark. */
class Stretches {
  readonly ends: readonly Ends[];
  readonly #flash: Flash;
  /** For each block, how many before it are ours. */
  readonly #oursBefore: number[] = [0];

  constructor(flash: Flash, ends: readonly Ends[]) {
    this.#flash = flash;
    this.ends = ends;
    for (const [physical, block] of ends.entries())
      this.#oursBefore.push(this.#oursBefore[physical] + Number(hasMagic(block)));
  }

  countOurs({ firstBlock, blocks }: Region): number {
    const upTo = (end: number): number => this.#oursBefore[Math.max(0, Math.min(end, this.ends.length))];
    return upTo(firstBlock + blocks) - upTo(firstBlock);
  }

  countBad({ firstBlock, blocks }: Region): number {
    return this.ends.slice(firstBlock, firstBlock + blocks).filter(isMarkedBad).length;
  }

  /** It begins and ends with one of ours, and goes over bad blocks and single strangers. */
  stretchAround(physical: number): Region {
    const reach = (step: number): number => {
      let last = physical;
      for (let at = physical, strangers = 0; strangers < 2 && this.ends[at]; at += step) {
        if (hasMagic(this.ends[at])) [last, strangers] = [at, 0];
        else if (!isMarkedBad(this.ends[at])) strangers++;
      }
      return last;
    };
    const firstBlock = reach(-1);
    return { firstBlock, blocks: reach(1) + 1 - firstBlock };
  }

  strangersAtEnds(region: Region): number[] {
    return this.#frayedEnds(region).filter((physical) => !isMarkedBad(this.ends[physical]));
  }

  /** Cuts can leave data in any number of strangers. Several are a doubt only if another place explains them. */
  async fitsBetterElsewhere(home: Region, others: readonly Region[]): Promise<boolean> {
    const spoilt = async (region: Region): Promise<number> =>
      (await this.#holdingData(this.strangersAtEnds(region))).length;
    const atHome = await spoilt(home);
    for (const other of atHome > 1 ? others : []) {
      // A place where the volume would be cut short must explain them all.
      const fits = other.firstBlock + other.blocks <= this.ends.length;
      if ((await spoilt(other)) < (fits ? atHome : 1)) return true;
    }
    return false;
  }

  async looksWhole(region: Region): Promise<boolean> {
    if (this.#frayedEnds(region).length > FRAYED_END) return false;
    return (await this.#holdingData(this.strangersAtEnds(region))).length === 0;
  }

  async #holdingData(blocks: readonly number[]): Promise<number[]> {
    const found: number[] = [];
    const page = Buffer.allocUnsafe(RAW_SIZE);
    for (const physical of blocks) {
      await this.#flash.read(wholePages(this.#flash.geometry, physical, 0, 1), page);
      if (!isErased(page)) found.push(physical);
    }
    return found;
  }

  /** The blocks of a region before its first block of ours, and after its last. */
  #frayedEnds({ firstBlock, blocks }: Region): number[] {
    const end = Math.min(firstBlock + blocks, this.ends.length);
    const frayed: number[] = [];
    for (let at = firstBlock; at < end && !hasMagic(this.ends[at]); at++) frayed.push(at);
    for (let at = end - 1; at >= firstBlock && !hasMagic(this.ends[at]); at--) frayed.push(at);
    return frayed;
  }
}
