import { describe, expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { resolveChip } from '../../hal/chips.js';
import { blockSize } from '../../hal/geometry.js';
import { openBootReader } from '../../src/boot/index.js';
import { format, mount } from '../../src/index.js';
import { runTrial } from '../../src/lab/torture/trial.js';
import { formatted, LAYOUTS, randomBytes } from '../rigs/chips.js';
import { sha256 } from '../rigs/tree.js';
import {
  alone,
  booted,
  bootedFrom,
  everyCut,
  mounted,
  UPDATES,
  unless,
  withTwoKernels,
  writesTo,
} from './rig.js';

describe.each(LAYOUTS)('on $name', (spec) => {
  const moments = spec.layout === 'small-page' ? (['after'] as const) : (['after', 'during'] as const);

  test.each(Object.keys(UPDATES))('every cut in %s leaves the old state or the new', async (name) => {
    const { flash, image } = await withTwoKernels(spec);
    const update = (chip: SimulatedFlash) => alone(chip, (boot) => UPDATES[name](boot, image));
    const finished = flash.clone();
    await update(finished);
    const states = [await bootedFrom(flash), await bootedFrom(finished)].map((state) =>
      JSON.stringify(state),
    );
    const seen = new Set();
    for (const moment of moments) {
      for await (const chip of everyCut(flash, moment, update)) {
        chip.resetCounts();
        const boot = await openBootReader(chip);
        seen.add(JSON.stringify(await booted(boot)));
        await boot.load('kernel', { previous: true }).catch(unless('ENOENT'));
        expect(writesTo(chip)).toBe(0);
      }
    }
    expect([...seen].sort()).toEqual(states.sort());
  });

  test('cut after cut, with files written between, never leaves a board that does not boot', async () => {
    const { flash, image, current } = await withTwoKernels(spec);
    const tried = new Set([sha256(current)]);
    for (let round = 0; round < 50; round++) {
      const next = image(2, 10 + round);
      tried.add(sha256(next));
      flash.faults.cutAt(1 + ((round * 37) % 190), moments.at(-1));
      await (round % 2 ? alone : mounted)(flash, (boot) => boot.install('kernel', next)).catch(
        unless('EPOWERFAIL'),
      );
      flash.powerOn();
      expect(tried).toContain((await bootedFrom(flash)).kernel);
      if (round % 10 > 0) continue;
      const volume = await mount(flash);
      await volume.writeFile('/round', randomBytes(9000, round));
      expect(String(await volume.readFile('/kept'))).toBe('a file');
      await volume.close();
    }
  });

  test('a format that is cut short leaves the old partition, none, or all of the new one', async () => {
    const [old, fresh] = [randomBytes(9000, 1), randomBytes(9000, 2)];
    const { flash, volume } = await formatted(spec, { boot: old, blocks: 24 });
    await volume.close();
    const seen = new Set();
    const reformat = (chip: SimulatedFlash) => format(chip, { boot: fresh, blocks: 24, force: true });
    for await (const chip of everyCut(flash, 'after', reformat)) {
      const boot = await openBootReader(chip).catch(unless('ENOVOLUME'));
      seen.add(boot && sha256((await boot.read()).subarray(0, 9000)));
    }
    expect([...seen].filter((state) => state !== sha256(old))).toEqual([undefined, sha256(fresh)]);
  });

  test('after a false alarm the same handle finishes the install', async () => {
    const { flash, image, current } = await withTwoKernels(spec);
    await alone(flash, async (boot) => {
      flash.faults.signalAt(45);
      await expect(boot.install('kernel', image(2, 3))).rejects.toMatchObject({ code: 'EPOWERFAIL' });
      expect(sha256(await boot.load('kernel'))).toBe(sha256(current));
      flash.powerOn();
      await boot.install('kernel', image(2, 3));
    });
    expect((await bootedFrom(flash)).kernel).toBe(sha256(image(2, 3)));
  });

  test('an install on a disk that reorders its writes is still all or nothing', async () => {
    const { flash, image, current } = await withTwoKernels(spec);
    const disk = new SimulatedFlash(spec, { image: flash.toImage(), volatileCache: true });
    const update = (chip: SimulatedFlash) => alone(chip, (boot) => boot.install('kernel', image(1, 4)));
    for await (const chip of everyCut(disk, 'after', update, 3)) {
      expect([sha256(current), sha256(image(1, 4))]).toContain((await bootedFrom(chip)).kernel);
    }
  });
});

test('the work of torture has installs, rollbacks and changes of variables', async () => {
  const lines: string[] = [];
  const unused = () =>
    ['boot install', 'boot rollback', 'boot env'].filter(
      (name) => !lines.some((line) => line.includes(name)),
    );
  for (let seed = 1; seed <= 60 && unused().length > 0; seed++) {
    const plan = { chip: resolveChip('256+0x16x48'), seed, cuts: 25, torn: true };
    expect((await runTrial(plan, (line) => lines.push(line))).failure).toBeUndefined();
  }
  expect(unused()).toEqual([]);
});

test.each(LAYOUTS)(
  'on $name, a block of marks whose erase was torn is not kept, however well it reads',
  async (spec) => {
    const { flash, volume } = await formatted(spec, { bootSize: 6 * blockSize(spec.geometry) });
    await volume.boot.stage({ kernel: randomBytes(100) });
    await volume.boot.attempt();
    const index = Number.parseInt((await volume.boot.env()).logfs_marks, 10);
    const { block } = volume.boot.map()[index];
    flash.faults.onOperation = (operation) => {
      if (operation.kind === 'erase' && operation.block === block)
        flash.faults.cutAt(1, 'during', 'untouched');
    };
    await expect(volume.boot.confirm()).rejects.toMatchObject({ code: 'EPOWERFAIL' });
    flash.faults.onOperation = undefined;
    flash.powerOn();
    const erases = flash.eraseCounts[block];
    const again = await mount(flash);
    await again.writeFile('/file', 'content', { flush: true });
    expect(flash.eraseCounts[block]).toBeGreaterThan(erases);
    expect(again.boot.map()[index]).toMatchObject({ copies: 1 });
  },
);
