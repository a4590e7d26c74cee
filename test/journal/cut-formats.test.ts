import { expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format, mount } from '../../src/index.js';
import { chip, formatted } from '../rigs/chips.js';
import { blocksIn, churn, cutsOf } from '../rigs/volumes.js';
import { rawBlock, setBlock } from '../safety/rig.js';

// A format erases an old volume block by block. Until it is done, something must hide what is left.

const CONTENT = Buffer.alloc(2_000_000, 7);
const PART = { firstBlock: 16, blocks: 24, force: true };

async function oldVolume(volatileCache = false) {
  const { flash, volume } = await formatted(chip('2048+64x32x64'), {}, { volatileCache });
  await volume.writeFile('/big', CONTENT);
  await volume.close();
  return flash;
}

async function found(flash: SimulatedFlash) {
  try {
    const volume = await mount(flash, { readOnly: true });
    if ((await volume.readdir('/')).length === 0) return 'new';
    return CONTENT.equals(await volume.readFile('/big')) ? 'old' : 'wrong bytes';
  } catch (error) {
    return error.code;
  }
}

test('the erase of a stand-in begins only once all that it hides is durably gone', async () => {
  const flash = await oldVolume(true);
  let [standIn, beforeErase] = [-1, flash];
  flash.faults.onOperation = ({ kind, block }) => {
    if (kind === 'program' && standIn < 0) standIn = block;
    if (kind === 'erase' && block === standIn && beforeErase === flash) beforeErase = flash.clone();
  };
  await format(flash, PART);
  expect(standIn).toBeLessThan(PART.firstBlock);
  for (let seed = 1; seed <= 10; seed++) {
    const cut = beforeErase.clone({ seed });
    cut.cutPower();
    cut.powerOn();
    await cut.erase(standIn);
    expect(await found(cut)).toBe('ENOVOLUME');
  }
});

test('a second format does not bring back the volume that a cut one has hidden', async () => {
  const flash = await oldVolume();
  const cuts = await cutsOf(flash, () => format(flash, { force: true }));
  let first = 0;
  while ((await found(cuts[first])) === 'old') first++;
  const hidden = cuts[first];
  const outcomes = new Set();
  for (const cut of await cutsOf(hidden, () => format(hidden, PART))) outcomes.add(await found(cut));
  expect([...outcomes]).toEqual(['ENOVOLUME', 'new']);
});

/** Every block has been used, and few are free. */
async function agedVolume() {
  const { flash, volume } = await formatted(chip('2048+64x32x48'));
  await churn(volume, 3);
  await volume.writeFile('/big', CONTENT);
  await volume.close();
  return flash;
}

const reformat = (flash: SimulatedFlash) => format(flash, { force: true });

/** The chip when a format has programmed one page and two, and the block that has them. */
async function begun(flash: SimulatedFlash) {
  const copy = flash.clone();
  const [, , onePage, twoPages] = await cutsOf(copy, () => reformat(copy));
  const block = [...flash.eraseCounts.keys()].find(
    (at) => onePage.eraseCounts[at] > flash.eraseCounts[at],
  ) as number;
  expect([await found(onePage), await found(twoPages)]).toEqual(['old', 'ENOVOLUME']);
  return { onePage, twoPages, block };
}

test('a format neither harms nor brings back a volume that only a second page has ended, which may be torn', async () => {
  const { onePage, twoPages, block } = await begun(await agedVolume());
  const start = rawBlock(twoPages, block);
  const outcomes = new Set();
  for (const cut of (await cutsOf(twoPages, () => reformat(twoPages))).slice(0, 12)) {
    expect(await found(cut)).toBe('ENOVOLUME');
    if (Buffer.from(start[0]).equals(cut.peek(block, 0))) setBlock(cut, block, rawBlock(onePage, block));
    outcomes.add(await found(cut));
  }
  expect([...outcomes]).toEqual(['old', 'ENOVOLUME']);
});

test('a mount erases a false start before it plans a block or writes a page', async () => {
  const { onePage, block } = await begun(await agedVolume());
  const [, afterFirst] = await cutsOf(onePage, async () => (await mount(onePage)).mkdir('/new'));
  expect(afterFirst.peek(block, 0).every((byte) => byte === 0xff)).toBe(true);
});

test("a format hides the old volume although the zone's spares fail", async () => {
  const flash = await agedVolume();
  const { pool } = (await mount(flash)).mounted.store.medium;
  const spares = pool.inState('dirty').filter((block) => pool.inZone(block));
  const before = flash.clone();
  for (const block of spares) flash.faults.failBlock(block, 'erase');
  const outcomes = new Set();
  for (const cut of (await cutsOf(flash, () => reformat(flash))).slice(0, 30)) {
    // An erase that fails may leave no trace, and then nothing keeps a mount from following the old anchor.
    for (const block of spares) setBlock(cut, block, rawBlock(before, block));
    outcomes.add(await found(cut));
  }
  expect([...outcomes]).toEqual(['old', 'ENOVOLUME']);
});

test('a format whose first whole checkpoint is torn leaves a volume or none, whatever later mounts erase', async () => {
  const formatting = new SimulatedFlash(chip('2048+64x32x48'));
  const [flash] = (await cutsOf(formatting, () => format(formatting))).slice(-3);
  const torn = blocksIn(await mount(flash), 'checkpoint').at(-1) as number;
  const content = Buffer.from(flash.peek(torn, 0));
  const outcomes = new Set();
  // With no wear allowed the zone rests, and a cut-off erases every checkpoint that is free.
  const resting = await mount(flash, { wearSpread: 1 });
  for (const cut of await cutsOf(flash, () => resting.mounted.store.log.resume())) {
    if (content.equals(cut.peek(torn, 0))) setBlock(cut, torn, 0xff);
    outcomes.add(await found(cut));
  }
  expect([...outcomes]).toEqual(['ENOVOLUME', 'new']);
});
