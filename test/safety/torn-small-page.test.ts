import { expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { decodeMarks, encodeMarks } from '../../src/boot/marks.js';
import { format, mount } from '../../src/index.js';
import { encodeSpare } from '../../src/media/small-page/spare.js';
import { setTombstone } from '../../src/media/small-page/tombstone.js';
import { chip, formatted, randomBytes } from '../rigs/chips.js';
import { snapshot } from '../rigs/tree.js';
import { blocksIn, churn, populated } from '../rigs/volumes.js';
import { endsWith, forSeeds, rawBlock, setBlock } from './rig.js';

const TINY = chip('512+16x16x28');
const BOOT = randomBytes(3 * 16 * 512);

/** Runs `work` on a copy of the chip, and tears the first operation that `isTarget` picks. */
async function torn(chip, seed, tear, isTarget, work) {
  const flash = chip.clone({ seed });
  flash.faults.onOperation = (operation) =>
    isTarget(operation, flash) && flash.faults.cutAt(1, 'during', tear);
  expect(await endsWith('EPOWERFAIL', work(flash))).toBe(true);
  flash.faults.onOperation = undefined;
  flash.powerOn();
  return flash;
}

function mountIfThere(flash) {
  flash.cutPower();
  flash.powerOn();
  return mount(flash).catch((error) => void expect(error.code).toBe('ENOVOLUME'));
}

/** A volume that one mount finds must be whole, and once written to it must stay. */
async function expectWholeOrNone(flash, tree) {
  for (let tries = 0; tries < 4; tries++) {
    const volume = await mountIfThere(flash);
    if (!volume) continue;
    expect([await snapshot(volume), BOOT.equals(await volume.boot.read())]).toEqual([tree, true]);
    await volume.writeFile('/after', 'written', { flush: true });
    for (let mounts = 0; mounts < 4; mounts++) {
      const again = await mountIfThere(flash);
      expect([await again.readFile('/after', 'utf8'), BOOT.equals(await again.boot.read())]).toEqual([
        'written',
        true,
      ]);
    }
    return;
  }
}

test('a format that is torn in any of its first operations leaves the old volume whole, or none', async () => {
  const { flash, tree } = await populated(TINY, { boot: BOOT }, {}, 1000);
  await forSeeds(60, async (seed) => {
    let left = 1 + (seed % 6);
    const reformat = (copy) => format(copy, { force: true });
    await expectWholeOrNone(await torn(flash, seed, undefined, () => --left === 0, reformat), tree);
  });
});

test('a format that is torn in any of its last operations leaves the new volume whole, or none', async () => {
  const make = (flash) => format(flash, { boot: BOOT, clock: () => 0 });
  const [blank, whole] = [new SimulatedFlash(TINY), new SimulatedFlash(TINY)];
  const tree = await snapshot(await make(whole));
  // The very last are the free marks of the tombstone's inner pages.
  await forSeeds(60, async (seed) => {
    let left = whole.counts.programs + whole.counts.erases - 14 - (seed % 6);
    await expectWholeOrNone(await torn(blank, seed, undefined, () => --left === 0, make), tree);
  });
});

test('a sweep whose erase of a log block is torn loses nothing, and reports no damage', async () => {
  const { flash, volume } = await formatted(chip('512+16x16x64'));
  for (let round = 0; round < 13; round++) {
    await volume.writeFile(`/${round % 5}`, randomBytes(100, round), { flush: true });
    await volume.chmod(`/${round % 5}`, 0o600 + round);
    await volume.sync();
  }
  const tree = await snapshot(volume);
  await volume.close();
  await forSeeds(100, async (seed) => {
    let [left, swept] = [1 + (seed % 2), undefined];
    const erasesSweptBlock = ({ kind, block }, copy) =>
      kind === 'erase' &&
      swept.mounted.device.monitor.activities.includes('sweep') &&
      copy.peek(block, 0)[512 + 4] === 0x06 &&
      --left === 0;
    const cut = await torn(flash, seed, undefined, erasesSweptBlock, async (copy) => {
      swept = await mount(copy);
      await swept.sweep();
    });
    for (let mounts = 0; mounts < 3; mounts++) expect(await snapshot(await mountIfThere(cut))).toEqual(tree);
  });
});

test('no block whose first page is torn, and looks blank, is programmed without an erase', async () => {
  // The simulator refuses such a program, and little wear allowed makes blocks be taken out of their turn.
  const options = { wearSpread: 1 };
  await forSeeds(3, async (seed) => {
    let { flash, volume } = await formatted(TINY, options);
    await volume.writeFile('/still', randomBytes(20_000));
    await volume.close();
    for (let life = 0; life < 12; life++) {
      let left = 1 + ((life * seed) % 9);
      const opensBlock = ({ kind, block, page }, copy) =>
        kind === 'program' && page === 0 && copy.peek(block, 0)[512 + 6] !== 0xff && --left === 0;
      flash = await torn(flash, seed, 'untouched', opensBlock, async (copy) => {
        volume = await mount(copy, options);
        await churn(volume, 3);
      });
    }
    await churn(await mount(flash, options));
  });
});

const TAG_AT = 512 + 4;
const [LOG, FREE] = [0x06, 0xff];

/** Switches the power off and on until a block's first page reads with this tag. Gives false if it never does. */
async function powerOnUntil(flash, block, tag) {
  const found = Buffer.alloc(1);
  for (let tries = 0; tries < 30; tries++) {
    flash.cutPower();
    flash.powerOn();
    await flash.read({ block, page: 0, pages: 1, column: TAG_AT, length: 1 }, found);
    if (found[0] === tag) return true;
  }
  return false;
}

test.each([
  ['log', LOG, 1],
  ['data', 0x18, 2],
])(
  'a %s block whose torn first page looks blank is erased before anything is written',
  async (_, tag, nth) => {
    const { flash, volume } = await formatted(chip('512+16x16x64'));
    await volume.writeFile('/kept', 'old');
    await volume.close();
    let [left, ghost] = [nth, -1];
    const opensBlock = ({ kind, block, page }, copy) => {
      ghost = block;
      return kind === 'program' && page === 0 && copy.peek(block, 0)[512 + 6] !== 0xff && --left === 0;
    };
    const cut = await torn(flash, 1, 'fickle', opensBlock, async (copy) =>
      (await mount(copy)).writeFile('/a', Buffer.alloc(512, 'A'), { flush: true }),
    );
    expect([await powerOnUntil(cut, ghost, tag), await powerOnUntil(cut, ghost, FREE)]).toEqual([true, true]);
    const erases = cut.eraseCounts[ghost];
    await (await mount(cut)).mounted.store.medium.tidy();
    expect(cut.eraseCounts[ghost]).toBe(erases + 1);
  },
);

test('a sweep with no room for its note loses nothing to an erase that comes and goes', async () => {
  const { flash, volume } = await formatted(chip('512+16x16x128'), { clock: () => 0 });
  // These fill their pages to within a few bytes.
  for (let index = 0; index < 450; index++) await volume.mkdir(`/${String(index).padStart(24, 'x')}`);
  await volume.sweep();
  await volume.close();
  let [swept, sweeper] = [-1, undefined];
  const erasesSecondPlace = ({ kind, block }, copy) => {
    const page = Buffer.from(copy.peek(block, 0));
    swept = block;
    const isSweeping = sweeper.mounted.device.monitor.activities.includes('sweep');
    return kind === 'erase' && isSweeping && page[TAG_AT] === LOG && page.readUInt32BE(512) >>> 10 === 1;
  };
  const cut = await torn(flash, 1, 'fickle', erasesSecondPlace, async (copy) => {
    sweeper = await mount(copy, { clock: () => 0 });
    await sweeper.sweep();
  });
  expect(await powerOnUntil(cut, swept, LOG)).toBe(true);
  await (await mount(cut)).mounted.store.medium.tidy();
  expect(await powerOnUntil(cut, swept, FREE)).toBe(true);
  expect(await (await mount(cut)).readdir('/')).toHaveLength(450);
});

test('a half-erased block whose first page has come to name another place in the log is no damage', async () => {
  const { flash, tree } = await populated(TINY, {}, {}, 1000);
  const { pool } = (await mount(flash)).mounted.store.medium;
  const [free] = pool.inState('erased');
  for (let page = 0; page < 8; page++) {
    flash.poke(free, page, 0, randomBytes(512, page));
    flash.poke(free, page, 512, encodeSpare('log', page === 0 ? 8 * 16 : 1 + page, 1));
  }
  expect(await snapshot(await mount(flash))).toEqual(tree);
});

test('a format goes on unasked after cuts have torn the first block of the chip in earlier tries', async () => {
  const { flash } = await populated(TINY, {}, {}, 20_000);
  const reformat = (copy) => format(copy, { force: true });
  await forSeeds(10, async (seed) => {
    let cut = flash;
    for (const kind of ['erase', 'program']) {
      const isFirstBlock = (next) => next.kind === kind && next.block === 0;
      cut = await torn(cut, seed, 'partial', isFirstBlock, reformat);
    }
    expect(await (await reformat(cut)).info()).toMatchObject({ firstBlock: 0, blocks: 28 });
  });
});

test('a file gives an error, and not the bytes of a torn page that has turned up with the label of its block', async () => {
  const written = async (content) => {
    const { flash, volume } = await formatted(TINY);
    await volume.writeFile('/file', Buffer.alloc(512, content));
    await volume.close();
    return { flash, block: blocksIn(volume, 'data')[0] };
  };
  const [real, ghost] = [await written('B'), await written('A')];
  const free = (await mount(real.flash)).mounted.store.medium.pool.inState('erased').at(-1);
  setBlock(real.flash, free, rawBlock(real.flash, real.block));
  setBlock(real.flash, real.block, rawBlock(ghost.flash, ghost.block));
  await expect((await mount(real.flash)).readFile('/file')).rejects.toMatchObject({ code: 'EIO' });
});

test('two flips in each page of the log, and in a path, are still reported', async () => {
  const { flash, volume } = await formatted(TINY);
  await volume.mkdir('/folder');
  await volume.close();
  const [log] = blocksIn(volume, 'log');
  for (const [page, column] of [
    [0, 0],
    [1, 0],
    [1, 513],
  ])
    for (const bit of [0, 1]) flash.flipBit(log, page, column, bit);
  expect((await mount(flash, { readOnly: true })).damaged).toBe(true);
});

test('a format finishes a bad-block mark that may be torn, and so hide a tombstone only for now', async () => {
  const { flash } = await populated(TINY, {}, {}, 1000);
  const failed = (await mount(flash)).mounted.store.medium.pool.inState('erased').at(-2);
  await setTombstone(flash, failed, failed, 1);
  flash.poke(failed, 0, 512 + 5, Uint8Array.of(0xf0));
  await (await format(flash, { force: true })).close();
  flash.poke(failed, 0, 512 + 5, Uint8Array.of(0xff));
  expect((await (await mount(flash)).info()).badBlocks).toEqual([failed]);
});

test('a half-erased log block whose torn last page reads well does not displace its whole copy', async () => {
  const { flash, volume } = await formatted(TINY);
  for (const name of ['/synced', '/torn']) await volume.mkdir(name).then(() => volume.sync());
  const [old] = blocksIn(volume, 'log');
  const content = rawBlock(flash, old);
  flash.poke(old, 1, 0, Buffer.alloc(512 + 16, 0xff));
  await (await mount(flash)).mounted.store.log.resume();
  setBlock(flash, old, content);
  for (const bit of [0, 1]) flash.flipBit(old, 0, 0, bit);
  expect(await (await mount(flash)).readdir('/')).toEqual(['synced']);
});

test("a block of marks outlasts a torn erase of the last trial's, which has the same serial", async () => {
  const { flash, volume } = await formatted(TINY, { bootSize: 6 * 16 * 512 });
  await volume.boot.stage({ kernel: randomBytes(100) });
  const index = (await volume.boot.survey()).blocks.findIndex(({ holds }) => holds === 'marks');
  const { serial } = decodeMarks(await volume.boot.read(index, 1), index, 16);
  await volume.boot.attempt();
  const { block: old } = volume.boot.map()[index];
  const content = rawBlock(flash, old);
  const next = { index, serial, tries: 3, spent: 0, outcome: 'pending' };
  await volume.boot.write(encodeMarks(next, volume.boot.blockSize), index);
  setBlock(flash, old, content);
  await (await mount(flash)).mkdir('/new');
  if (Buffer.from(content[0]).equals(flash.peek(old, 0))) setBlock(flash, old, 0xff);
  expect((await mount(flash)).boot.map()[index].copies).toBe(1);
});
