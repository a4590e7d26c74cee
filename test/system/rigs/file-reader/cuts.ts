import { parseChip } from '../../../../src/cli/shared/device.js';
import { runCampaign } from '../../../../src/lab/torture/campaign.js';
import { layoutOf } from '../../../../src/media/layouts.js';

const STYLES = {
  long: {},
  short: { shortMounts: true },
  lives: { longLives: true },
  crowded: { manyFiles: true },
};
export type Style = keyof typeof STYLES;
export const isStyle = (name: string): name is Style => Object.hasOwn(STYLES, name);

/** A chip, a kind of trial, and its weight among its layout's runs. */
export type Run = readonly [geometry: string, style: Style, weight: number];

/** Most cuts go to small chips, where they cost least. A crowded one costs twenty times as much, and on nor far more. */
export const RUNS: readonly Run[] = [
  ['2048+64x32x26', 'long', 25],
  ['2048+64x32x36', 'short', 25],
  ['2048+64x32x36', 'long', 15],
  ['2048+64x32x26', 'lives', 19],
  ['2048+128x64x26', 'long', 5],
  ['4096+224x32x26', 'short', 10],
  ['2048+64x32x300', 'crowded', 1],
  ['256+0x16x32', 'long', 25],
  ['256+0x16x64', 'short', 25],
  ['256+0x16x128', 'long', 10],
  ['256+0x16x48', 'lives', 20],
  ['256+0x64x36', 'long', 10],
  ['256+0x256x26', 'short', 10],
];

export const layoutFor = ([geometry]: Run) => layoutOf(parseChip(geometry).geometry).name;

/** Shares the cuts out among the runs, which are all of the reader's layout. Most are torn. */
export async function* compareAfterCuts(reader: string, runs: readonly Run[], cuts: number, seed = 1) {
  let weightLeft = runs.reduce((sum, [, , weight]) => sum + weight, 0);
  let cutsLeft = cuts;
  for (const [geometry, style, weight] of runs) {
    const share = Math.round((cutsLeft * weight) / weightLeft);
    const options = { ...STYLES[style], cuts: share, torn: true, seed, reader, jobs: 1 };
    if (share > 0) yield { geometry, style, ...(await runCampaign(parseChip(geometry), options)) };
    cutsLeft -= share;
    weightLeft -= weight;
  }
}
