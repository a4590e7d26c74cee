import type { Flash } from '../../../hal/flash.js';
import { checkGeometry } from '../../../hal/parse-geometry.js';
import { wholePages } from '../../../hal/run.js';
import { type Trial, unlessRefused } from '../target.js';

/** Uses a chip as it has described itself: at both of its ends, with calls that overlap. It closes the chip. */
export async function drive(flash: Flash, { random, note }: Trial) {
  const { geometry } = flash;
  if (!(await unlessRefused(() => [checkGeometry(geometry)])))
    throw new Error('it opened with an impossible shape');
  note('opened');
  const size = geometry.pageSize + geometry.spareSize;
  for (const block of [0, geometry.blocks - 1]) {
    const run = wholePages(geometry, block, 0, 1);
    const calls = [
      flash.erase(block),
      flash.program(run, random.bytes(size)),
      flash.read(run, new Uint8Array(size)),
    ];
    await Promise.all(calls.map((call) => unlessRefused(() => call.then(() => note('used')))));
  }
  await flash.close();
}
