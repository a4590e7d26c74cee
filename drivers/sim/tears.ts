import { Random } from '../../hal/random.js';
import type { Block, UnstableBits } from './block.js';

/**
 * What a program or an erase leaves behind when it is cut short.
 * - `untouched`: it reads as if it had never begun.
 * - `partial`: some of the bits have changed, from almost none to almost all.
 * - `complete`: it reads as if it had finished.
 * - `unstable`: some or all of the bits are undecided. They may read as before, as finished or as a
 *   mixture, and differently at the next read or after the next power-on.
 * - `fickle`: it reads as `untouched` or as `complete`, afresh after each power-on. It is never drawn at random.
 */
export type Tear = 'untouched' | 'partial' | 'complete' | 'unstable' | 'fickle';

/** Weighted towards the tears that can take many forms. */
export const TEARS: readonly Tear[] = [
  'untouched',
  'complete',
  ...new Array<Tear>(3).fill('partial'),
  ...new Array<Tear>(5).fill('unstable'),
];

/** Chooses bits of a page: a 1 for each bit chosen. */
type Chooser = (length: number) => Uint8Array;

/** Of the bits that should have changed, `done` have. Of the others, `undecided` are unstable. */
interface Damage extends Pick<UnstableBits, 'temper' | 'inUnison'> {
  readonly done: Chooser;
  readonly undecided?: Chooser;
}

const none: Chooser = (length) => new Uint8Array(length);
const all: Chooser = (length) => new Uint8Array(length).fill(0xff);

/** Each bit is set with about the given probability. */
function scatter(random: Random, length: number, share: number): Uint8Array {
  const rare = Math.min(share, 1 - share);
  if (rare < 1 / 16) {
    const mask = share < 0.5 ? none(length) : all(length);
    for (let left = Math.ceil(rare * length * 8); left > 0; left--)
      mask[random.below(length)] ^= 1 << random.below(8);
    return mask;
  }
  // OR moves the density halfway to 1 and AND halfway to 0, so the share's binary digits lead to it.
  const digits = Math.round(share * 16);
  const mask = none(length);
  for (let digit = 1; digit < 16; digit <<= 1) {
    const noise = random.bytes(length);
    if (digits & digit) for (let at = 0; at < length; at++) mask[at] |= noise[at];
    else for (let at = 0; at < length; at++) mask[at] &= noise[at];
  }
  return mask;
}

/** Favours the two ends, where a page is within reach of an ECC or of a test for blankness. */
function someShare(random: Random): number {
  const sliver = 2 ** -(4 + 10 * random.fraction());
  return random.pick([sliver, 1 - sliver, random.fraction()]);
}

/** Bits all over the page, or, as on a part that works through it in order, its first bytes. */
function someBits(random: Random): Chooser {
  if (random.chance(0.25)) return (length) => none(length).fill(0xff, 0, random.below(length));
  const share = someShare(random);
  return (length) => scatter(random, length, share);
}

/** Some pages wholly and the others not at all. */
function somePages(random: Random): Chooser {
  const share = random.fraction();
  return (length) => (random.chance(share) ? all(length) : none(length));
}

function chooseDamage(random: Random, tear: Tear, some: () => Chooser): Damage {
  if (tear === 'untouched') return { done: none };
  if (tear === 'complete') return { done: all };
  if (tear === 'partial') return { done: some() };
  if (tear === 'fickle') return { done: none, undecided: all, temper: random.next(), inUnison: true };
  return {
    done: random.chance(0.5) ? none : some(),
    undecided: random.chance(0.75) ? all : some(),
    temper: random.chance(0.5) ? random.next() : undefined,
  };
}

export function tearProgram(
  random: Random,
  tear: Tear,
  block: Block,
  page: number,
  column: number,
  data: Uint8Array,
): void {
  const { done, undecided, ...leaning } = chooseDamage(random, tear, () => someBits(random));
  const cells = block.cells(page).subarray(column, column + data.length);
  const changed = done(data.length);
  for (let at = 0; at < data.length; at++) cells[at] &= data[at] | ~changed[at];
  if (!undecided) return;
  const mask = undecided(data.length);
  for (let at = 0; at < data.length; at++) mask[at] &= cells[at] & ~data[at];
  block.unstable = [...block.unstable, { page, column, mask, ...leaning }];
}

export function tearErase(random: Random, tear: Tear, block: Block, pages: number): void {
  const some = (): Chooser => (random.chance(0.5) ? somePages(random) : someBits(random));
  const { done, undecided, ...leaning } = chooseDamage(random, tear, some);
  const unstable = tear === 'complete' ? [] : [...block.unstable];
  for (let page = 0; page < pages && tear !== 'untouched'; page++) {
    if (!block.holds(page)) continue;
    const cells = block.cells(page);
    const changed = done(cells.length);
    for (let at = 0; at < cells.length; at++) cells[at] |= changed[at];
    if (!undecided) continue;
    const mask = undecided(cells.length);
    for (let at = 0; at < cells.length; at++) {
      mask[at] &= ~cells[at];
      cells[at] |= mask[at];
    }
    unstable.push({ page, column: 0, mask, ...leaning });
  }
  block.unstable = unstable;
}

/** Clears, in bytes just read from `column`, those of the unstable bits that read as 0 this time. */
export function readUnstable(
  random: Random,
  bits: UnstableBits,
  powerCycle: number,
  column: number,
  into: Uint8Array,
): void {
  const from = Math.max(column, bits.column);
  const length = Math.min(column + into.length, bits.column + bits.mask.length) - from;
  if (length <= 0) return;
  const leaning = bits.temper === undefined ? random : new Random(bits.temper + powerCycle * 2 ** 32);
  const share = leaning.pick(bits.inUnison ? [0, 1] : [0, 1, someShare(leaning)]);
  const low = scatter(random, length, share);
  for (let at = 0; at < length; at++)
    into[from - column + at] &= ~(bits.mask[from - bits.column + at] & low[at]);
}
