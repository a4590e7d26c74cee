import { expect, test } from 'vitest';
import { resolveChip } from '../../hal/chips.js';
import { bench } from '../../src/lab/bench/bench.js';

/** A figure of release 0.1.0, which may get 2% worse and no more. */
const released = (figure) => figure * 1.02;

/** The most that each result may show. The counts are exact, so these hold on any host. */
const CEILINGS = {
  large: {
    'seq-write': { deviceMs: released(4175.0) },
    'seq-read': { deviceMs: released(1274.7) },
    'small-files': { deviceMs: released(332.3) },
    logger: { deviceMs: released(1288.1) },
    churn: { deviceMs: released(29_368.5), longestMs: 60 },
    'mount-clean': { deviceMs: released(5.3) },
    'mount-dirty': { deviceMs: released(19.2) },
    wear: { eraseMax: released(522) },
    'churn-90': { longestMs: 60 },
  },
  small: {
    'seq-write': { deviceMs: released(14_030.5) },
    'seq-read': { deviceMs: released(2503.5) },
    'small-files': { deviceMs: released(963.0) },
    logger: { deviceMs: released(1092.8) },
    churn: { deviceMs: released(78_679.5), longestMs: released(321) },
    'mount-clean': { deviceMs: released(275.7) },
    'mount-dirty': { deviceMs: released(275.7) },
    wear: { eraseMax: released(514) },
  },
  'nor-4k': {
    'small-files': { deviceMs: released(1993) },
    logger: { deviceMs: released(3045) },
  },
  'nor-64k': {
    logger: { deviceMs: released(3153) },
  },
};

/** The least share of the chip that one file must fill. */
const FILLS = { large: 0.963, small: 0.975 };

/** 5,000 mounts take minutes on each chip, so these run only with LOGFS_BOOT_CYCLES=1. */
const CYCLE_CEILINGS = {
  large: { 'boot-cycle': { cycleMs: 7, cycleErases: 1.3 } },
  small: { 'boot-cycle': { cycleMs: 31 } },
  'nor-4k': { 'boot-cycle': { cycleMs: 8 } },
  'nor-64k': { 'boot-cycle': { cycleMs: 6 } },
};

test.each(Object.entries(process.env.LOGFS_BOOT_CYCLES ? CYCLE_CEILINGS : CEILINGS))(
  'on the chip %s, no workload passes its limits',
  async (chip, ceilings) => {
    const results = await bench(resolveChip(chip), Object.keys(ceilings));
    expect(results.map(({ workload }) => workload)).toEqual(Object.keys(ceilings));
    for (const result of results) {
      for (const [figure, most] of Object.entries(ceilings[result.workload]))
        expect.soft(result[figure], `${figure} of ${result.workload}`).toBeLessThanOrEqual(most);
      if (result.workload === 'boot-cycle')
        expect.soft(result.eraseMax - result.eraseMean).toBeLessThanOrEqual(96);
      if (result.workload === 'seq-write') expect.soft(result.fill).toBeGreaterThanOrEqual(FILLS[chip]);
    }
  },
);

test.each([
  [32, 63.75],
  [64, 183.75],
  [256, 903.75],
])('a NOR of %d blocks of 4 KiB holds a file of %d KiB', async (blocks, least) => {
  const [{ capacityBytes }] = await bench(resolveChip(`256+0x16x${blocks}`), ['capacity']);
  expect(capacityBytes / 1024).toBeGreaterThanOrEqual(least);
});
