// Runs one target for main.ts: at least one seed, and then the next until its time is up.

import { inspect } from 'node:util';
import { runTrial, type Target } from './target.js';
import { TARGETS } from './targets.js';

/** Sent after each trial. */
export interface Progress {
  readonly outcomes: readonly string[];
  readonly finding?: string;
}

const [name, seconds, firstSeed] = process.argv.slice(2);
const target = TARGETS.find((candidate) => candidate.name === name) as Target;
const start = process.cpuUsage();
let seed = Number(firstSeed);

function secondsUsed() {
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1e6;
}

do {
  const progress: Progress = await runTrial(target, seed++).then(
    (outcomes) => ({ outcomes }),
    (error) => ({ outcomes: [], finding: inspect(error, { depth: 1 }) }),
  );
  await new Promise((resolve) => process.send?.(progress, resolve));
} while (secondsUsed() < Number(seconds));
process.exit(0);
