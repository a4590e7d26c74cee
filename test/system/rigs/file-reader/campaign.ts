// Builds the reader with the sanitizers, and compares it with a mount after that many cuts on each layout.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { buildTree } from './build.js';
import { compareAfterCuts, isStyle, layoutFor, RUNS, type Run } from './cuts.js';

const USAGE =
  'usage: npm run torture:reader -- [CUTS [LAYOUT | GEOMETRY[:long|short|lives|crowded]...]] [--seed N]';

function runsOn(argument: string): Run[] {
  const usual = RUNS.filter((run) => layoutFor(run) === argument);
  if (usual.length > 0) return usual;
  const [geometry, ...named] = argument.split(':');
  const styles = named.length > 0 ? named : ['long', 'short'];
  if (!styles.every(isStyle)) throw new Error(USAGE);
  return styles.map((style) => [geometry, style, 1]);
}

const { values, positionals } = parseArgs({ options: { seed: { type: 'string' } }, allowPositionals: true });
const [count = '20000', ...chips] = positionals;
const [cuts, seed] = [Number(count), Number(values.seed ?? 1)];
const all = chips.length > 0 ? chips.flatMap(runsOn) : RUNS;
const layouts = new Set(all.map(layoutFor));
if (!Number.isInteger(cuts) || cuts < 1 || !Number.isInteger(seed)) throw new Error(USAGE);
if (layouts.has('small-page')) throw new Error('the file reader does not take small-page volumes');

const folder = mkdtempSync(join(tmpdir(), 'logfs-reader-'));
for (const layout of layouts) {
  const runs = all.filter((run) => layoutFor(run) === layout);
  const totals = { cuts: 0, torn: 0, compared: 0, failed: 0 };
  for await (const run of compareAfterCuts(buildTree(layout, folder), runs, cuts, seed)) {
    const counts = { cuts: run.cuts, torn: run.torn, compared: run.compared, failed: run.failed.length };
    console.log(`  ${run.geometry}:${run.style}`, counts, ...run.failed);
    for (const name of Object.keys(totals) as (keyof typeof totals)[]) totals[name] += counts[name];
  }
  console.log(`${layout}:`, totals);
  if (totals.failed > 0) process.exitCode = 1;
}
if (process.exitCode) console.log(`To replay a failure with logfs torture, take its reader from ${folder}`);
else rmSync(folder, { recursive: true });
