// npm run fuzz:reader -- FOLDER [SECONDS]: builds the fuzzer in a folder, and runs it on the corpus there.
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { buildFuzzer, FUZZING } from './build.js';
import { writeSeeds } from './seeds.js';

const [, , name, seconds = '3600'] = process.argv;
if (name === undefined) throw new Error('usage: npm run fuzz:reader -- FOLDER [SECONDS]');
const folder = resolve(name);
mkdirSync(folder, { recursive: true });
await writeSeeds(join(folder, 'corpus'));
const args = [...FUZZING, `-max_total_time=${seconds}`, '-print_final_stats=1', 'corpus'];
process.exitCode = spawnSync(buildFuzzer(folder), args, { cwd: folder, stdio: 'inherit' }).status ?? 1;
