import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ImageCells } from '../../drivers/image/image-cells.js';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format } from '../../src/index.js';
import { PageRing } from '../../src/volume/new-image/page-ring.js';
import { chip, LARGE, populate, randomBytes, tickingClock } from '../rigs/chips.js';
import { scratchPath } from '../rigs/volumes.js';

/** It reads back what may still be on its way to the file, and reuses blocks. */
async function fill(files) {
  await populate(files);
  for (let round = 0; round < 12; round++) {
    const content = randomBytes(300_000 + round);
    await files.writeFile('/again', content, { flush: true });
    expect(content.equals(await files.readFile('/again'))).toBe(true);
  }
}

test.each([LARGE, chip('4096+224x32x28')])(
  'a new image of $name, whose codes are added later, has the bytes that a chip would',
  async (spec) => {
    const [path, flash] = [scratchPath(), new SimulatedFlash(spec)];
    const deferred = vi.spyOn(PageRing.prototype, 'add');
    onTestFinished(() => deferred.mockRestore());
    for (const device of [path, flash]) {
      const volume = await format(device, {
        chip: spec,
        badBlocks: [],
        clock: tickingClock(),
        populate: fill,
      });
      await volume.close();
    }
    expect(deferred).toHaveBeenCalled();
    expect(readFileSync(path).equals(flash.toImage())).toBe(true);
  },
);

test('a new image whose blank end was written first has the bytes that a chip would, once that end is reused', async () => {
  const spec = chip('2048+64x64x144');
  const [path, flash] = [scratchPath(), new SimulatedFlash(spec)];
  const ahead = vi.spyOn(ImageCells.prototype, 'writeBlanks');
  onTestFinished(() => ahead.mockRestore());
  async function goRound(files) {
    for (let round = 0; round < 24; round++) await files.writeFile('/again', randomBytes(1_000_000 + round));
  }
  for (const device of [path, flash]) {
    const options = { chip: spec, badBlocks: [], clock: tickingClock(), expectedBytes: 2 ** 24 };
    await (await format(device, { ...options, populate: goRound })).close();
  }
  expect(ahead.mock.calls).toEqual([[135], [0]]);
  expect(readFileSync(path).equals(flash.toImage())).toBe(true);
});
