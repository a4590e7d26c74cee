import { describe, expect, test } from 'vitest';
import type { Operation, SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { openBootReader } from '../../src/boot/index.js';
import { mount, type Volume } from '../../src/index.js';
import { chip, formatted, randomBytes } from '../rigs/chips.js';
import { endsWith, rawBlock, setBlock } from '../safety/rig.js';

// Each test chooses how a torn copy of a boot block reads at each mount. A bootloader sees tags, and no notes.

const CHIP = chip('2048+64x32x48');
const BLOCK_SIZE = 64 * 1024;
const [OLD, NEW] = [randomBytes(BLOCK_SIZE, 1), randomBytes(BLOCK_SIZE, 2)];

const isLastPage = (next: Operation) => next.kind === 'program' && next.page === 31;
const save = (volume: Volume) => volume.writeFile('/state', 'saved', { flush: true });

/** Mounts, and cuts `work` at the first operation that `isLast` picks. Gives that operation's block. */
async function cut(flash: SimulatedFlash, moment, isLast, work: (volume: Volume) => Promise<unknown>) {
  const volume = await mount(flash);
  let block = -1;
  flash.faults.onOperation = (operation) => {
    if (!isLast(operation, volume.mounted.store.medium.pool.owner(operation.block))) return;
    block = operation.block;
    flash.faults.cutAt(1, moment);
  };
  expect(await endsWith('EPOWERFAIL', work(volume))).toBe(true);
  flash.faults.onOperation = undefined;
  flash.powerOn();
  return block;
}

/** What a mount and a bootloader find in a boot block. */
async function found(flash: SimulatedFlash, index: number) {
  const readers = [(await mount(flash, { readOnly: true })).boot, await openBootReader(flash)];
  const contents = await Promise.all(readers.map((boot) => boot.read(index, 1)));
  return contents.map((content) => (content.equals(OLD) ? 'old' : content.equals(NEW) ? 'new' : 'other'));
}

describe('a new copy whose last page is torn, and unseen by the next mount that writes,', () => {
  async function withUnseenCopy() {
    const { flash, volume } = await formatted(CHIP, { boot: Buffer.concat([OLD, OLD]) });
    await volume.close();
    const copy = await cut(flash, 'after', isLastPage, (writer) => writer.boot.write(NEW, 1));
    const whole = rawBlock(flash, copy);
    flash.poke(copy, 31, 0, Buffer.alloc(whole[31].length, 0xff));
    return { flash, copy, whole };
  }

  test.each([
    ['whole', (pages: Uint8Array[]) => pages],
    ['damaged', (pages: Uint8Array[]) => pages.with(3, randomBytes(pages[3].length))],
  ])('does not count if a torn erase lets it come back %s', async (_, tear) => {
    const { flash, copy, whole } = await withUnseenCopy();
    await cut(flash, 'after', ({ kind, block }) => kind === 'erase' && block === copy, save);
    setBlock(flash, copy, tear(whole));
    expect(await found(flash, 1)).toEqual(['old', 'old']);
  });

  test('does not count if its block then cannot be erased', async () => {
    const { flash, copy, whole } = await withUnseenCopy();
    flash.faults.failBlock(copy, 'erase');
    await save(await mount(flash));
    setBlock(flash, copy, whole);
    expect(await found(flash, 1)).toEqual(['old', 'old']);
  });
});

test('a mount and a bootloader agree on a copy whose last program failed, and yet reads well', async () => {
  const { flash, volume } = await formatted(CHIP, { boot: Buffer.concat([OLD, OLD]) });
  await volume.close();
  const finished = flash.clone();
  const copy = await cut(finished, 'after', isLastPage, (writer) => writer.boot.write(NEW, 1));

  const isInRetry = (next: Operation, owner) => {
    if (isLastPage(next)) flash.faults.failAt(1);
    return next.kind === 'program' && owner?.kind === 'boot' && next.block !== copy;
  };
  await cut(flash, 'after', isInRetry, (writer) => writer.boot.write(NEW, 1));
  setBlock(flash, copy, rawBlock(finished, copy));
  await save(await mount(flash));
  expect(await found(flash, 1)).toEqual(['new', 'new']);
});

async function staged() {
  const { flash, volume } = await formatted(CHIP, { bootSize: 8 * BLOCK_SIZE });
  await volume.boot.install('kernel', randomBytes(100, 1));
  await volume.boot.stage({ kernel: randomBytes(100, 2) }, { tries: 1 });
  const index = (await volume.boot.survey()).blocks.findIndex(({ holds }) => holds === 'marks');
  await volume.close();
  return { flash, index };
}

test('a block of marks is kept while the copy that replaces it may be torn', async () => {
  const { flash, index } = await staged();
  const copy = await cut(flash, 'after', isLastPage, (writer) => writer.boot.write(NEW, index));
  await save(await mount(flash));
  setBlock(flash, copy, 0xff);
  expect(await found(flash, index)).toEqual(['new', 'new']);
});

test('a try that was spent is not left to a torn header alone', async () => {
  const { flash, index } = await staged();
  const programsPage = (page: number) => (next, owner) =>
    next.kind === 'program' && owner?.kind === 'boot' && next.page === page;
  const attempt = async () => (await (await mount(flash)).boot.attempt()).release;
  const second = await cut(flash, 'after', programsPage(1), ({ mounted }) =>
    mounted.store.maintain(() => mounted.bootWriter.transfer(index)),
  );
  const third = await cut(flash, 'after', programsPage(1), save);
  const sealed = rawBlock(flash, third);
  flash.poke(third, 1, 0, Buffer.alloc(sealed[1].length, 0xff));
  expect(await attempt()).toBe('trial');
  setBlock(flash, third, sealed);

  const fourth = await cut(flash, 'after', programsPage(0), save);
  await cut(flash, 'before', programsPage(0), save);
  expect(new Set([second, third, fourth]).size).toBe(3);
  setBlock(flash, fourth, 0xff);
  expect(await attempt()).toBe('confirmed');
});

test('a close settles a boot block that a false alarm kept its recovery from', async () => {
  const { flash, volume } = await formatted(CHIP, { boot: Buffer.concat([OLD, OLD]) });
  await volume.close();
  const copy = await cut(flash, 'after', isLastPage, (writer) => writer.boot.write(NEW, 1));
  const writer = await mount(flash);
  flash.faults.onOperation = () => writer.mounted.store.hasWritten && flash.faults.signalAt(1);
  expect(await endsWith('EPOWERFAIL', save(writer))).toBe(true);
  flash.faults.onOperation = undefined;
  flash.powerOn();
  await writer.close();
  setBlock(flash, copy, 0xff);
  expect(await found(flash, 1)).toEqual(['new', 'new']);
});

test('a copy whose last page is torn reads the same throughout one mount', async () => {
  const { flash, volume } = await formatted(CHIP, { boot: Buffer.concat([OLD, OLD]) });
  await volume.close();
  const copy = await cut(flash, 'after', isLastPage, (writer) => writer.boot.write(NEW, 1));
  const { boot } = await mount(flash);
  const first = await boot.read(1, 1);
  setBlock(flash, copy, 0xff);
  expect([first.equals(NEW), (await boot.read(1, 1)).equals(NEW)]).toEqual([true, true]);
});
