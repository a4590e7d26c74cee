// npm run fuzz -- SECONDS [TARGET,... [FIRST_SEED]]
// Gives each target so much processor time, in a process of its own so that a hang or a crash names its seed.

import { fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { MOST_MEGABYTES } from './target.js';
import { TARGETS } from './targets.js';
import type { Progress } from './worker.js';

const HANG_MS = 30_000;

/** Gives the number of findings. It stops at one that ends the process. */
async function fuzz(name: string, seconds: number, firstSeed: number) {
  const worker = fork(new URL('worker.ts', import.meta.url), [name, seconds, firstSeed].map(String), {
    execArgv: [...process.execArgv, `--max-old-space-size=${MOST_MEGABYTES}`, '--no-warnings'],
  });
  const tally = new Map<string, number>();
  const kinds = new Set<string>();
  let [seed, findings] = [firstSeed, 0];
  function report(finding: string) {
    findings++;
    const kind =
      finding
        .match(/^\s+at .*/gm)
        ?.slice(0, 2)
        .join() ?? finding;
    if (!kinds.has(kind)) console.log(`${finding}\n  replay: npm run fuzz -- 0 ${name} ${seed}\n`);
    kinds.add(kind);
  }
  const watchdog = setTimeout(() => worker.kill('SIGKILL'), HANG_MS);
  worker.on('message', ({ outcomes, finding }: Progress) => {
    watchdog.refresh();
    for (const outcome of outcomes) tally.set(outcome, (tally.get(outcome) ?? 0) + 1);
    if (finding) report(finding);
    seed++;
  });
  const [status, signal] = await once(worker, 'close');
  clearTimeout(watchdog);
  if (status !== 0) report(worker.killed ? 'it hangs' : `the process ended with ${signal ?? status}`);
  const counts = [...tally].sort().map(([outcome, count]) => `${outcome} ${count}`);
  console.log(
    `${name}: ${seed - firstSeed} trials from seed ${firstSeed}, ${findings} findings (${counts.join(', ')})`,
  );
  return findings;
}

const [seconds, only, firstSeed = randomInt(2 ** 32)] = process.argv.slice(2);
const names = TARGETS.map(({ name }) => name);
const chosen = only === undefined ? names : only.split(',');
if (
  ![seconds, firstSeed].every((number) => /^\d+$/.test(`${number}`)) ||
  chosen.some((name) => !names.includes(name))
) {
  console.error(`usage: npm run fuzz -- SECONDS [TARGET,... [FIRST_SEED]]\ntargets: ${names.join(', ')}`);
  process.exit(2);
}
for (const name of chosen)
  if ((await fuzz(name, Number(seconds), Number(firstSeed))) > 0) process.exitCode = 1;
