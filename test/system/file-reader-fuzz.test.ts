import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../cli/rig.js';
import { buildFuzzer, FUZZING } from './rigs/file-reader/build.js';
import { writeSeeds } from './rigs/file-reader/seeds.js';

test('the seeds of the fuzzer all mount, and 10,000 runs from them find nothing', async () => {
  const folder = scratchFolder();
  const seeds = await writeSeeds(join(folder, 'corpus'));
  const fuzzer = buildFuzzer(folder);
  const env = { ...process.env, LOGFS_FUZZ_ENTRIES: '1' };
  const entries = execFileSync(fuzzer, seeds, { env, encoding: 'utf8', stdio: 'pipe' }).trim().split('\n');
  expect(entries.length).toBeGreaterThanOrEqual(seeds.length);
  expect(Math.min(...entries.map(Number))).toBeGreaterThan(5);

  const args = [...FUZZING, '-runs=10000', '-seed=1', 'corpus'];
  const { status, stderr } = spawnSync(fuzzer, args, { cwd: folder, encoding: 'utf8' });
  expect(status, stderr.slice(-4000)).toBe(0);
});
