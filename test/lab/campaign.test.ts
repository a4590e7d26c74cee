import { describe, expect, test } from 'vitest';
import { resolveChip } from '../../hal/chips.js';
import { runCampaign } from '../../src/lab/torture/campaign.js';
import { runTrial } from '../../src/lab/torture/trial.js';

const SMALL = resolveChip('512+16x16x40');
const LARGE = resolveChip('2048+64x32x32');
const NOR = resolveChip('256+0x16x48');
const FIRST_RELEASE = new URL('../fixtures/first-release/library.mjs', import.meta.url).href;

describe('a seeded campaign', () => {
  test.each([
    ['small-page', SMALL, false],
    ['large-page', LARGE, true],
    ['nor', NOR, true],
  ])('finds no failure on %s, and cuts in every phase', async (_, chip, torn) => {
    const report = await runCampaign(chip, { cuts: 400, torn, seed: 1 });
    expect(report.failed).toEqual([]);
    expect(report.cuts).toBe(400);
    expect(report.torn > 200).toBe(torn);
    // Some phases get one cut in a hundred, so the first few hundred may miss one.
    let uncut = Object.keys(report.phases).filter((phase) => report.phases[phase] === 0);
    for (let seed = 100; uncut.length > 0 && seed < 130; seed++) {
      const { phases, failure } = await runTrial({ chip, seed, cuts: 25, torn });
      expect(failure).toBeUndefined();
      uncut = uncut.filter((phase) => phases[phase] === 0);
    }
    expect(uncut).toEqual([]);
  });

  // A seed gives other work whenever the product or the workload changes, so each fault found has a test of its own.
  test.each([
    ['2048+64x32x36', 1617],
    ['2048+64x32x36', 2067],
    ['256+0x16x64', 3877],
    ['2048+64x32x28', 30320],
  ])('finds no failure on %s from seed %i', async (shape, seed) => {
    const plan = { chip: resolveChip(shape), seed, cuts: 25, torn: true };
    expect((await runTrial(plan)).failure).toBeUndefined();
  });

  test.each([
    ['long lives', { longLives: true, cuts: 150 }],
    ['volumes of release 0.1.0', { predecessor: FIRST_RELEASE, cuts: 50 }],
  ])('finds no failure in %s', async (_, style) => {
    for (const chip of [SMALL, LARGE, NOR]) {
      const report = await runCampaign(chip, { ...style, torn: chip !== SMALL, seed: 1 });
      expect(report).toMatchObject({ cuts: style.cuts, failed: [] });
    }
  });

  test.each(['small', 'large', 'nor-4k'])('finds no failure among a thousand files on %s', async (name) => {
    const report = await runCampaign(resolveChip(name), {
      manyFiles: true,
      cuts: 4,
      torn: name !== 'small',
      seed: 1,
    });
    expect(report).toMatchObject({ cuts: 4, failed: [] });
    expect(report.blocks).toBeGreaterThanOrEqual(300);
  });

  test('runs the same way each time, and its shards add up to it', async () => {
    const options = { cuts: 60, torn: true, seed: 9 };
    const whole = await runCampaign(NOR, options);
    const shards = [0, 1].map((index) => runCampaign(NOR, { ...options, shard: { index, count: 2 } }));
    const [first, second] = await Promise.all(shards);
    expect([first.cuts, second.cuts]).toEqual([35, 25]);
    expect(first.operations + second.operations).toBe(whole.operations);
  });
});
