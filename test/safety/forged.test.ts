import { describe, test } from 'vitest';
import type { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { Random } from '../../hal/random.js';
import { LogfsError } from '../../src/index.js';
import { chip, NOR, SMALL, type TestChip } from '../rigs/chips.js';
import { mediumOn } from './forge.js';
import { INFERNO, JOURNALED, type Scene } from './forgeries.js';
import { aged, forSeeds, orRefusal } from './rig.js';
import { readAndRepair, startAfresh, useEverything } from './survival.js';

const LARGE = chip('2048+64x32x26');
const TRIALS_AN_IMAGE = 20;

function trials(spec: TestChip, forgery: (scene: Scene) => Promise<void>) {
  let original: SimulatedFlash;
  return forSeeds(spec === SMALL ? TRIALS_AN_IMAGE : 10, async (seed) => {
    if (seed % TRIALS_AN_IMAGE === 1) original = (await aged(spec, new Random(seed), 30 + (seed % 70))).flash;
    const flash = original.clone();
    await forgery({ flash, medium: await mediumOn(flash), random: new Random(seed) });
    await orRefusal(useEverything(flash.clone()));
    const { report } = await readAndRepair(flash);
    if (!(report instanceof LogfsError)) await orRefusal(startAfresh(flash, report));
  });
}

describe.each([SMALL, LARGE, NOR])('$name', (spec) => {
  test.each(Object.entries(spec === SMALL ? INFERNO : JOURNALED))(
    'absurd values in %s, under valid checksums, give clear errors and bounded work',
    (_, forgery) => trials(spec, forgery),
  );
});
