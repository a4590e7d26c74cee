import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { check, type MountOptions, mount } from '../../src/index.js';
import { afterCut, chip, formatted, LARGE, NOR, randomBytes, SMALL } from '../rigs/chips.js';
import { blocksIn } from '../rigs/volumes.js';
import { endsWith, freeBytes, setBlock } from '../safety/rig.js';

const ROOMY = chip('2048+64x32x64');
const PROGRAM_ONCE = chip('256+0x16x96', { writeUnit: 16 });

async function wake(flash: SimulatedFlash, state: string, options?: MountOptions, closes = true) {
  const volume = await mount(flash, options);
  await volume.writeFile('/state', state, { flush: true });
  if (closes) await volume.close();
  return volume;
}

async function stateOn(flash: SimulatedFlash) {
  return (await mount(flash, { readOnly: true })).readFile('/state', 'utf8');
}

async function closed(spec) {
  const { flash, volume } = await formatted(spec);
  await volume.close();
  await wake(flash, 'old');
  return flash;
}

async function erasesACycle(flash: SimulatedFlash, cycles: number, closes = true) {
  flash.resetCounts();
  for (let cycle = 0; cycle < cycles; cycle++) await wake(flash, `${cycle}`, {}, closes);
  expect(await stateOn(flash)).toBe(`${cycles - 1}`);
  return flash.counts.erases / cycles;
}

test.each([
  [NOR, 0.15],
  [PROGRAM_ONCE, 1.2],
  [ROOMY, 1.3],
])('a wake, a write and a close on $name take at most %f erases', async (spec, most) => {
  const flash = await closed(spec);
  expect(await erasesACycle(flash, 40)).toBeLessThanOrEqual(most);
  expect((await check(flash)).findings).toEqual([]);
});

test('short mounts on nor do not note a freed checkpoint again and again', async () => {
  const flash = await closed(NOR);
  const volume = await mount(flash);
  await volume.sweep();
  await volume.close();
  await wake(flash, 'noted');
  const { pool } = (await mount(flash)).mounted.store.medium;
  expect(blocksIn(volume, 'checkpoint')).toHaveLength(2);
  const tags = await volume.mounted.store.medium.readTags();
  expect(tags.filter((tag) => tag.kind === 'checkpoint').length).toBeGreaterThan(2);
  expect([...pool.unrecorded].filter((block) => tags[block].kind === 'checkpoint')).toEqual([]);
});

test('large-page mounts that are never closed share their anchors too', async () => {
  expect(await erasesACycle(await closed(ROOMY), 36, false)).toBeLessThan(1.6);
});

test.each([
  ['nor-cut', 0.3],
  ['nor', 1.3],
  ['large-page', 1.6],
])('a %s volume of the first release has short mounts from its second on', async (name, most) => {
  const fixture = (ending: string) =>
    readFileSync(new URL(`../fixtures/released/0.1.0/${name}${ending}`, import.meta.url));
  const flash = new SimulatedFlash(JSON.parse(`${fixture('.json')}`).geometry, {
    image: gunzipSync(fixture('.img.gz')),
  });
  await wake(flash, 'first');
  expect(await erasesACycle(flash, 12)).toBeLessThan(most);
});

describe.each([NOR, PROGRAM_ONCE, LARGE])('on $name', (spec) => {
  test('a torn operation in a close, and another as the next mount begins, lose nothing', async () => {
    const start = await closed(spec);
    for (let first = 1, isCut = true; isCut; first++) {
      for (let second = 1; second <= 3; second++) {
        const flash = start.clone({ seed: 10 * first + second });
        for (const [operation, state] of [
          [first, 'one'],
          [second, 'two'],
        ] as const) {
          flash.faults.cutAt(operation, 'during', 'unstable');
          const wasCut = await endsWith('EPOWERFAIL', wake(flash, state));
          if (state === 'one') isCut = wasCut;
          flash.powerOn();
          expect(await stateOn(flash)).toMatch(isCut ? /old|one|two/ : /one|two/);
        }
        await wake(flash, 'last');
        for (let look = 0; look < 2; look++) expect(await stateOn(afterCut(flash))).toBe('last');
      }
    }
  });

  test('the loss of the whole last log block is noticed after short mounts', async () => {
    const flash = await closed(spec);
    await wake(flash, 'newer');
    const volume = await wake(flash, 'newest');
    setBlock(
      flash,
      volume.mounted.store.medium.pool
        .inUse('log')
        .filter(({ physical }) => flash.peek(physical, 0).some((byte) => byte !== 0xff))
        .sort((a, b) => b.sequence - a.sequence)[0].physical,
      0xff,
    );
    expect((await mount(flash, { readOnly: true })).damaged).toBe(true);
  });

  test('a mount that goes on after a false alarm in its close leaves no trap for the next', async () => {
    const start = await closed(spec);
    for (let operation = 1; operation <= 3; operation++) {
      const flash = start.clone({ seed: operation });
      const volume = await wake(flash, 'synced', {}, false);
      flash.faults.signalAt(operation);
      if (!(await endsWith('EPOWERFAIL', volume.close()))) continue;
      flash.powerOn();
      flash.faults.cutAt(1, 'during', 'untouched');
      await endsWith('EPOWERFAIL', volume.writeFile('/state', randomBytes(5000), { flush: true }));
      flash.powerOn();
      expect(await stateOn(flash)).toBe('synced');
      await wake(flash, 'last');
      expect(await stateOn(flash)).toBe('last');
    }
  });
});

test('a nor mount that finds a wake mark and no seal after it goes on in another block', async () => {
  const flash = await closed(NOR);
  const before = blocksIn(await wake(flash, 'closed'), 'log');
  expect(blocksIn(await wake(flash, 'cut', {}, false), 'log')).toEqual(before);
  expect(blocksIn(await wake(flash, 'after'), 'log')).toHaveLength(before.length + 1);
});

test.each([
  [SMALL, true],
  [LARGE, true],
  [LARGE, false],
  [PROGRAM_ONCE, false],
])(
  'on $0.name, with a close: $1, short mounts keep every erase count near the mean',
  async (spec, closes) => {
    const wearSpread = 3;
    const { flash, volume } = await formatted(spec);
    await volume.writeFile('/static', randomBytes(Math.floor(0.7 * (await freeBytes(volume)))));
    await volume.close();
    for (let cycle = 0; cycle < 250; cycle++) {
      await wake(flash, `${cycle}`, { wearSpread }, closes);
      const counts = [...flash.eraseCounts];
      expect(Math.max(...counts) - counts.reduce((a, b) => a + b) / counts.length).toBeLessThanOrEqual(
        2 * wearSpread,
      );
    }
  },
);
