import { expect, test } from 'vitest';
import type { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format, mount } from '../../src/index.js';
import { chip, formatted } from '../rigs/chips.js';
import { cutsOf } from '../rigs/volumes.js';

// A format of a part of an old volume erases the rest of it too. Until then, something must hide what is left.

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
