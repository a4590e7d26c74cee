import type { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { LogfsError, mount, type Volume } from '../../../src/index.js';
import { detectGeometry } from '../../../src/media/detect.js';
import { chip, NOR, SMALL, type TestChip } from '../../rigs/chips.js';
import { readAndRepair, startAfresh, useEverything } from '../../safety/survival.js';
import { type Target, type Trial, unlessRefused } from '../target.js';
import { type Forgery, OF_INFERNO, OF_JOURNALED } from './forgeries.js';
import { chipsBy, usedVolume } from './seed-volumes.js';

/** Applies one forgery or a few. Gives the volume as it was before. */
export async function forgeSome(flash: SimulatedFlash, { random }: Trial, forgeries: readonly Forgery[]) {
  const before = await mount(flash, { clock: () => 0 });
  const { log, medium } = before.mounted.store;
  for (let count = random.pick([1, 1, 2, 3]); count > 0; count--)
    await random.pick(forgeries)({ flash, medium, log, random });
  return before;
}

/** Asks all that can be asked of each entry, short of its content. */
async function describeTree(volume: Volume) {
  const lines = [];
  for (const name of await volume.readdir('/', { recursive: true })) {
    const stats = await unlessRefused(() => volume.lstat(name));
    if (stats?.isSymbolicLink()) await unlessRefused(() => volume.stat(name));
    for (const key of (await unlessRefused(() => volume.llistxattr(name))) ?? [])
      await unlessRefused(() => volume.lgetxattr(name, key));
    lines.push([name, stats?.size, stats?.mode, stats?.mtimeMs, stats?.uid]);
  }
  return String(lines);
}

/** Writes more than the chip holds, so that every block is scavenged or erased. */
async function churn(flash: SimulatedFlash, { note }: Trial) {
  const volume = await mount(flash);
  const { bfree, bsize } = await volume.statfs();
  const bytes = Buffer.alloc(Math.floor(0.45 * bfree) * bsize, 'churn');
  for (let round = 0; round < 4; round++) await volume.writeFile('/churn', bytes, { flush: true });
  for (let steps = 0; await volume.housekeep(); steps++)
    if (steps > 1000) throw new Error('housekeep never ends');
  await volume.close();
  note('churned');
}

function detect(flash: SimulatedFlash) {
  const image = Buffer.from(flash.toImage().buffer);
  const read = async (at: number, length: number) => image.subarray(at, at + length);
  return unlessRefused(() => detectGeometry({ size: image.length, isDisk: false, read }));
}

/** Checks and repairs, writes, and mounts what that has left. */
export async function repairAndWrite(flash: SimulatedFlash, { note }: Trial) {
  const { report } = await readAndRepair(flash);
  if (report instanceof LogfsError) throw report;
  if (!report.ok) note('found damage');
  await startAfresh(flash, report);
  await mount(flash);
  note('written');
}

function volumeTarget(chips: readonly TestChip[], forgeries: readonly Forgery[]): Target {
  const chipFor = chipsBy((random, variant) => usedVolume(chips[variant % chips.length], random));
  return {
    name: chips[0].layout,
    quick: 12,
    reaches: ['believed another tree', 'found damage', 'written'],
    async trial(trial) {
      const flash = await chipFor(trial.seed);
      const before = await forgeSome(flash, trial, forgeries);
      if (trial.random.chance(0.1)) await detect(flash);
      const volume = await unlessRefused(() => mount(flash, { readOnly: true, allowStale: true }));
      const isChanged = volume && (await describeTree(volume)) !== (await describeTree(before));
      if (isChanged && !volume.damaged) trial.note('believed another tree');
      const use = trial.random.pick([useEverything, churn]);
      if (volume && !volume.damaged) await unlessRefused(() => use(flash.clone(), trial));
      await repairAndWrite(flash, trial);
      if (volume?.damaged) await use(flash, trial);
    },
  };
}

export const VOLUMES: readonly Target[] = [
  volumeTarget([SMALL], OF_INFERNO),
  volumeTarget([chip('2048+64x32x26')], OF_JOURNALED),
  volumeTarget([NOR, NOR, chip('256+0x32x48', { writeUnit: 16 })], OF_JOURNALED),
];
