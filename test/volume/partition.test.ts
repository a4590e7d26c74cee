import { describe, expect, it } from 'vitest';
import { mount } from '../../src/index.js';
import { ALL_CHIPS, formatted, LAYOUTS, randomBytes, remount } from '../rigs/chips.js';
import { sha256, snapshot } from '../rigs/tree.js';
import { churn, cutsOf, populated, writesOf } from '../rigs/volumes.js';

describe.each(ALL_CHIPS)('the boot partition on $name', (spec) => {
  it('starts blank, keeps whole blocks, pads the last with FF, and maps each to a block of its own', async () => {
    const { flash, volume } = await formatted(spec);
    const { blockSize, size, blocks } = volume.boot;
    const expected = Buffer.alloc(size, 0xff);
    expect([blocks, (await volume.boot.read()).equals(expected)]).toEqual([3, true]);
    const data = randomBytes(blockSize + 100);
    await volume.boot.write(data, 1);
    expected.set(data, blockSize);
    const { boot } = await remount(volume, flash);
    expect((await boot.read()).equals(expected)).toBe(true);
    expect((await boot.read(1, 1)).equals(data.subarray(0, blockSize))).toBe(true);
    expect(boot.map()).toMatchObject([0, 1, 2].map((index) => ({ index, copies: 1, needsTransfer: false })));
    expect(new Set(boot.map().map(({ block }) => block)).size).toBe(3);
  });

  it('survives a new block that fails and an old one that will not erase, and remembers both', async () => {
    const { flash, volume } = await formatted(spec, { boot: randomBytes(50) });
    const old = volume.boot.map()[0].block as number;
    const failed: number[] = [];
    volume.on('badBlock', ({ block }) => failed.push(block));
    await volume.housekeep();
    flash.faults.failBlock(old, 'erase');
    flash.faults.failAt(6, 'program');
    await volume.boot.write(randomBytes(60));
    expect(failed.map((block) => block === old).sort()).toEqual([false, true]);
    const again = await remount(volume, flash);
    expect((await again.boot.read(0, 1)).subarray(0, 60)).toEqual(randomBytes(60));
    expect(new Set((await again.info()).badBlocks)).toEqual(new Set(failed));
  });
});

describe.each(LAYOUTS)('the boot partition on $name', (spec) => {
  it('is as large as a format asks', async () => {
    const { boot } = (await formatted(spec)).volume;
    const { volume } = await formatted(spec, { bootSize: 4 * boot.blockSize + 1 });
    expect(volume.boot.blocks).toBe(5);
  });

  it('refuses what is outside it, and writes nothing', async () => {
    const { flash } = await populated(spec);
    const { boot } = await mount(flash);
    await expect(boot.write(new Uint8Array(boot.blockSize + 1), 2)).rejects.toMatchObject({ code: 'ENOSPC' });
    const calls = [
      boot.write(new Uint8Array(1), 3),
      boot.read(-1),
      boot.read(2, 2),
      boot.read(0.5),
      boot.read(2, -1),
      boot.write('text' as never),
    ];
    expect(await Promise.allSettled(calls)).toMatchObject(calls.map(() => ({ reason: { code: 'EINVAL' } })));
    expect(writesOf(flash)).toBe(0);
  });

  it('has a block old or new at every cut, and a later writer agrees with the first reader', async () => {
    const { flash, tree } = await populated(spec, { boot: randomBytes(3000, 1) });
    const volume = await mount(flash);
    const seen: string[] = [];
    for (const cut of await cutsOf(flash, () => volume.boot.write(randomBytes(3000, 2)))) {
      const again = await mount(cut);
      const content = await again.boot.read(0, 1);
      await again.sweep();
      const settled = await remount(again, cut);
      expect([(await settled.boot.read(0, 1)).equals(content), settled.boot.map()[0].copies]).toEqual([
        true,
        1,
      ]);
      expect(await snapshot(settled)).toEqual(tree);
      if (seen.at(-1) !== sha256(content.subarray(0, 3000))) seen.push(sha256(content.subarray(0, 3000)));
    }
    expect(seen).toEqual([1, 2].map((seed) => sha256(randomBytes(3000, seed))));
  });

  it('gives an error for a damaged block until it is written again, and the others still read', async () => {
    const { flash, blocks } = await populated(spec);
    const [damaged] = blocks('boot');
    for (let column = 0; column < 40; column++) flash.flipBit(damaged, 5, column, column % 7);
    const volume = await mount(flash, { wearSpread: 1 });
    await churn(volume, 3);
    await expect(volume.boot.read()).rejects.toMatchObject({
      code: 'EIO',
      message: expect.stringContaining('boot block 0'),
    });
    expect(await volume.boot.read(1)).toHaveLength(2 * volume.boot.blockSize);
    await volume.boot.write(Uint8Array.of(9));
    expect((await volume.boot.read())[0]).toBe(9);
  });

  it('can be written on a full volume', async () => {
    const { flash, volume } = await formatted(spec);
    const { bfree, bsize } = await volume.statfs();
    await volume.writeFile('/all', randomBytes(bfree * bsize));
    const image = randomBytes(volume.boot.size);
    await volume.boot.write(image);
    expect((await (await remount(volume, flash)).boot.read()).equals(image)).toBe(true);
  });

  it('takes overlapping calls in their order, and a close waits for them', async () => {
    const { flash, volume } = await formatted(spec);
    const image = randomBytes(volume.boot.size);
    const [, last] = await Promise.all([volume.boot.write(image), volume.boot.read(2), volume.close()]);
    expect(last.equals(image.subarray(-last.length))).toBe(true);
    expect((await (await mount(flash)).boot.read()).equals(image)).toBe(true);
  });
});

it.each(LAYOUTS.slice(0, 2))(
  'a boot block on $name that a read finds near its limit is transferred',
  async (spec) => {
    const { flash, blocks } = await populated(spec, { boot: randomBytes(900) });
    const [weak] = blocks('boot');
    for (const column of spec.layout === 'small-page' ? [1] : [1, 2, 3]) flash.flipBit(weak, 0, column, 0);
    const volume = await mount(flash);
    await volume.boot.read(0, 1);
    expect(volume.boot.map()[0]).toMatchObject({ block: weak, needsTransfer: true });
    const again = await remount(volume, flash);
    expect(again.boot.map()[0].block).not.toBe(weak);
    expect((await again.boot.read(0, 1)).subarray(0, 900)).toEqual(randomBytes(900));
    expect(await again.info()).toMatchObject({ correctedBits: 0, badBlocks: [] });
  },
);
