import { describe, expect, test } from 'vitest';
import { LogfsError } from '../../src/index.js';
import { assert } from '../../src/util/assert.js';
import { inSimulatedTime } from './simulated-time.js';
import { runTrial, type Target } from './target.js';
import { TARGETS } from './targets.js';

test.each(TARGETS)('$name survives its first seeds, which get past its checks', async (target) => {
  const outcomes = [];
  for (let seed = 0; seed < target.quick; seed++) {
    const replay = `replay: npm run fuzz -- 0 ${target.name} ${seed}`;
    outcomes.push(
      ...(await runTrial(target, seed).catch((cause) => Promise.reject(new Error(replay, { cause })))),
    );
  }
  expect([...new Set(outcomes)]).toEqual(expect.arrayContaining([...target.reaches]));
});

describe('the harness', () => {
  const run = (trial: Target['trial']) => runTrial({ name: 'planted', trial, quick: 1, reaches: [] }, 0);
  const kept: ArrayBuffer[] = [];

  test('takes a coded error for a refusal', async () => {
    expect(await run(() => Promise.reject(new LogfsError('EIO', 'damaged')))).toEqual(['refused']);
  });

  test.each<[string, Target['trial'], RegExp]>([
    ["an error of Node's", async () => void Buffer.alloc(1).readUInt32LE(), /outside buffer bounds/],
    ['a failed assertion', async () => assert(false, 'a rule'), /a rule/],
    ['a wait without end', () => inSimulatedTime(() => new Promise(() => {})), /it hangs/],
    ['an absurd allocation', async () => void kept.push(new ArrayBuffer(2 ** 30)), /it took \d+ MiB/],
  ])('finds %s', (_, trial, message) => expect(run(trial)).rejects.toThrow(message));
});
