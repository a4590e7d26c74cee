// The long campaign, in 100 shards. It runs the built code, and adds a line to RESULTS for each run's shard. What
// RESULTS has already is not run again, so the campaign can be stopped, and several processes can share the file.
//
//   npm run campaign -- RESULTS [--shards 1-100] [--only PATTERN]
//   npm run campaign -- --only PATTERN --replay SEED
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { resolveChip } from '../../../dist/hal/chips.js';
import { tabulate } from '../../../dist/src/cli/shared/output.js';
import { cutsEachTrial, runCampaign } from '../../../dist/src/lab/torture/campaign.js';
import { RUNS } from './runs.js';

const SHARDS = 100;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    shards: { type: 'string', default: `1-${SHARDS}` },
    only: { type: 'string', default: '' },
    replay: { type: 'string' },
  },
});
const [file] = positionals;
const runs = RUNS.filter(({ layout, name }) => new RegExp(values.only).test(`${layout} ${name}`));

function run({ geometry, traits, options }, more) {
  const chip = resolveChip(geometry);
  return runCampaign({ ...chip, traits: traits ?? chip.traits }, { ...options, jobs: 1, ...more });
}

function results() {
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
  return lines.filter(Boolean).map((line) => JSON.parse(line));
}

async function runShards() {
  const [first, last = first] = values.shards.split('-').map(Number);
  for (let shard = first; shard <= Math.min(last, SHARDS); shard++) {
    for (const each of runs) {
      const { name, layout } = each;
      if (results().some((done) => done.name === name && done.shard === shard)) continue;
      const before = process.cpuUsage();
      const report = await run(each, { shard: { index: shard - 1, count: SHARDS } });
      const { user, system } = process.cpuUsage(before);
      const seconds = (user + system) / 1e6;
      appendFileSync(file, `${JSON.stringify({ name, layout, shard, seconds, ...report })}\n`);
    }
  }
}

function printResults() {
  const all = results();
  const sum = (rows, value) =>
    Math.round(rows.reduce((total, row) => total + value(row), 0)).toLocaleString('en');
  const byRun = RUNS.map(({ name, options }) => {
    const rows = all.filter((row) => row.name === name);
    const counts = ['cuts', 'torn', 'operations', 'seconds'].map((field) => sum(rows, (row) => row[field]));
    return [name, options.cuts.toLocaleString('en'), ...counts, sum(rows, (row) => row.failed.length)];
  });
  const layouts = [...new Set(RUNS.map(({ layout }) => layout))];
  const byPhase = [...new Set(all.flatMap(({ phases }) => Object.keys(phases)))].map((phase) => [
    phase,
    ...layouts.map((layout) => sum(all, (row) => (row.layout === layout && row.phases[phase]) || 0)),
  ]);
  const failures = all.flatMap(({ name, failed }) =>
    failed.map(({ seed, reason }) => `${name}, seed ${seed}: ${reason}`),
  );
  const heading = ['run', 'planned', 'cuts', 'torn', 'calls', 'CPU s', 'failures'];
  const tables = [
    tabulate([heading, ...byRun], [1, 2, 3, 4, 5, 6]),
    tabulate([['phase', ...layouts], ...byPhase], [1, 2, 3]),
  ];
  console.log([...tables, failures].map((lines) => lines.join('\n')).join('\n\n'));
  process.exitCode = failures.length > 0 ? 1 : 0;
}

async function replay() {
  if (runs.length !== 1) throw new Error(`--only must match one run, and it matches ${runs.length}`);
  const cuts = cutsEachTrial(runs[0].options);
  const { failed } = await run(runs[0], { seed: Number(values.replay), cuts, trace: console.log });
  process.exitCode = failed.length;
}

if (values.replay !== undefined) await replay();
else if (file === undefined) throw new Error('name a file for the results');
else await runShards().then(printResults);
