import { expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { Random } from '../../hal/random.js';
import { format, mount } from '../../src/index.js';

async function fullVolume(shape: string) {
  const random = new Random(10);
  const flash = new SimulatedFlash(shape, { seed: 10 });
  const volume = await format(flash);
  const { bsize } = await volume.statfs();
  const freePages = async () => (await volume.statfs()).bfree;
  let files = 0;
  for (; (await freePages()) > 4; files++) {
    await volume.writeFile(`/f${files}`, random.bytes(Math.min(5 * bsize, (await freePages()) * 200)));
  }
  for (let index = 0; index < files; index += 5) await volume.rm(`/f${index}`);
  await volume.close();
  return { random, flash, bsize, files };
}

async function expectWritable(flash: SimulatedFlash) {
  const volume = await mount(flash);
  await volume.rm('/f1');
  await volume.writeFile('/new', 'written');
  await volume.close();
  expect(await (await mount(flash)).readFile('/new', 'utf8')).toBe('written');
}

/** A board that browns out soon after every start, with a volume that has few blocks to spare. */
test.each([
  ['2048+64x32x36', ['before', 'during']],
  ['256+0x16x64', ['before', 'during']],
  ['256+0x16x32', ['before', 'during']],
  ['512+16x16x48', ['before']],
])('a full volume on %s can be written after cut upon cut in its recovery', async (shape, moments) => {
  const { random, flash, bsize, files } = await fullVolume(shape);

  async function workUntilCut(mounted, life) {
    for (;;) {
      while (random.chance(0.3)) await mounted.boot.write(random.bytes(9));
      const handle = await mounted.open(`/f${1 + 5 * random.below(Math.floor(files / 5))}`, 'r+');
      await handle.write(random.bytes(random.pick([20, bsize])), { position: 0 });
      await handle.close();
      await mounted.utimes('/f1', life, random.below(999));
      await mounted.sync();
    }
  }

  for (let life = 0; life < 120; life++) {
    const mounted = await mount(flash);
    const longest = random.pick([10, flash.geometry.pagesPerBlock + 10]);
    flash.faults.cutAt(random.between(1, longest), random.pick(moments));
    await expect(workUntilCut(mounted, life)).rejects.toMatchObject({ code: 'EPOWERFAIL' });
    flash.powerOn();
  }
  await expectWritable(flash);
});

test.each([
  ['2048+64x32x36', 0],
  ['2048+64x32x36', 1],
  ['256+0x16x32', 0],
  ['256+0x16x32', 1],
])(
  'on %s, mounts that are each cut %d operations after a checkpoint use up no blocks',
  async (shape, more) => {
    const { flash } = await fullVolume(shape);
    for (let life = 0; life < 40; life++) {
      const volume = await mount(flash);
      const { pool } = volume.mounted.store.medium;
      let checkpoint: number | undefined;
      flash.faults.onOperation = ({ block }) => {
        if (pool.owner(block)?.kind === 'checkpoint') checkpoint ??= block;
        if (checkpoint === undefined || block === checkpoint) return;
        flash.faults.onOperation = undefined;
        flash.faults.cutAt(1 + more);
      };
      await expect(volume.sweep()).rejects.toMatchObject({ code: 'EPOWERFAIL' });
      flash.powerOn();
    }
    await expectWritable(flash);
  },
);

test.each([
  ['2048+64x32x36', 'data'],
  ['256+0x16x64', 'data'],
  ['2048+64x32x36', 'log'],
  ['256+0x16x64', 'log'],
])('a format on %s spares the old files when cuts have left %s in every free block', async (shape, kind) => {
  const random = new Random(11);
  const flash = new SimulatedFlash(shape);
  const first = await format(flash);
  const { bfree, bsize } = await first.statfs();
  const blockBytes = first.boot.blockSize;
  const content = Buffer.from(random.bytes(bfree * bsize - 3 * blockBytes));
  await first.writeFile('/kept', content);
  await first.writeFile('/scratch', '');
  await first.close();

  for (let life = 0; life < 40; life++) {
    const mounted = await mount(flash);
    if (kind === 'log') await mounted.chmod('/scratch', 0o600);
    else await mounted.appendFile('/scratch', random.bytes(2 * blockBytes));
    flash.cutPower();
    flash.powerOn();

    for (let operation = 1; operation <= 6; operation++) {
      const copy = flash.clone();
      copy.faults.cutAt(operation, 'after');
      await expect(format(copy, { force: true })).rejects.toMatchObject({ code: 'EPOWERFAIL' });
      copy.powerOn();
      const found = await mount(copy).then(
        async (old) => content.equals(await old.readFile('/kept')) && (await old.boot.read()).length > 0,
        ({ code }) => code,
      );
      expect([true, 'ENOVOLUME']).toContain(found);
    }
  }
});
