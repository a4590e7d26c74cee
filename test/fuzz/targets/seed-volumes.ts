import type { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { Random } from '../../../hal/random.js';
import type { Volume } from '../../../src/index.js';
import { formatted, populate, remount, type TestChip } from '../../rigs/chips.js';
import { populateUnix } from '../../rigs/unix-tree.js';
import { mustSucceed } from '../target.js';

/** Seeds that are neighbours start from the same sound chip, since making one takes longer than a trial. */
const TRIALS_A_CHIP = 50;

/** Gives each seed a copy of a chip that `make` has made. */
export function chipsBy(make: (random: Random, variant: number) => Promise<SimulatedFlash>) {
  let last: { variant: number; flash: SimulatedFlash } | undefined;
  return async (seed: number) => {
    const variant = Math.floor(seed / TRIALS_A_CHIP);
    if (last?.variant !== variant)
      last = { variant, flash: await mustSucceed(make(new Random(variant), variant)) };
    return last.flash.clone();
  };
}

/** Leaves every kind of record that the layout has. */
async function work(volume: Volume, random: Random, steps: number) {
  const isUnix = (await volume.info()).holds.length > 0 && random.chance(0.8);
  for (let step = 0; step < steps; step++) {
    const path = `${random.pick(['', '/etc'])}/f${random.below(6)}`;
    const bytes = random.bytes(random.below(random.pick([20, 300, 5000])));
    await volume.appendFile(path, bytes);
    const changes = [
      () => volume.writeFile(path, bytes),
      () => volume.writeFile(path, bytes.subarray(0, 9), { flag: 'r+' }),
      () => volume.truncate(path, random.below(3000)),
      () => volume.rename(path, `/f${random.below(6)}`),
      () => volume.chown(path, 'bob', 'staff'),
      () => volume.rm(path),
    ];
    const unixChanges = [
      () => volume.link(path, `/link${random.below(2)}`, { replace: true }),
      () => volume.symlink(path, '/symlink', { replace: true }),
      () => volume.setxattr(path, 'user.a', bytes.subarray(0, 2000)),
    ];
    await random.pick(isUnix ? [...changes, ...unixChanges] : changes)();
    if (random.chance(0.4)) await volume.sync();
  }
}

/** A volume with a checkpoint and a log after it, which was closed or cut. */
export async function usedVolume(chip: TestChip, random: Random): Promise<SimulatedFlash> {
  let { flash, volume } = await formatted(chip);
  await populate(volume, 9000);
  if (chip.layout !== 'small-page' && random.chance(0.3)) await populateUnix(volume);
  for (let mounts = random.between(1, 3); mounts > 0; mounts--) {
    await work(volume, random, 12);
    if (random.chance(0.7)) await volume.sweep();
    volume = await remount(volume, flash);
  }
  await work(volume, random, random.between(1, 12));
  await (random.chance(0.5) ? volume.close() : volume.sync());
  return flash;
}

/** A volume with a previous release, a confirmed one, and mostly a trial with some of its tries spent. */
export async function releasedVolume(chip: TestChip, random: Random): Promise<SimulatedFlash> {
  const { pageSize, pagesPerBlock } = chip.geometry;
  const { flash, volume } = await formatted(chip, { bootSize: 8.5 * pageSize * pagesPerBlock });
  const { boot } = volume;
  await boot.setEnv({ bootargs: 'console=ttyS0 a\\b', bootdelay: '3' });
  await boot.install('kernel', random.bytes(700));
  await boot.install('dtb', random.bytes(300));
  await boot.stage({ kernel: random.bytes(boot.blockSize + 9) });
  await boot.confirm({ force: true });
  if (random.chance(0.85)) await boot.stage({ dtb: random.bytes(200) }, { tries: 2 });
  for (let starts = random.below(4); starts > 0; starts--) await boot.attempt();
  await volume.close();
  return flash;
}
