import { blockSize } from '../../hal/geometry.js';
import type { Volume } from '../../src/index.js';
import { endsWith } from '../safety/rig.js';
import { formatted, remount, type TestChip } from './chips.js';
import { sha256 } from './tree.js';
import { populateUnix, unixTree } from './unix-tree.js';

/** Enough entries that a checkpoint has an index. */
const CROWD = 1000;

/** All that a user can see of a volume that `ship` has made, but the root, whose times any later file changes. */
export async function shippedManifestOf(volume: Volume) {
  const { boot } = volume;
  const { '/': _, ...entries } = await unixTree(volume);
  const crowd = Object.entries(entries).filter(([path]) => path.startsWith('/crowd/'));
  for (const [path] of crowd) delete entries[path];
  const kernels = [];
  for (const which of [{}, { previous: true }, { trial: true }])
    kernels.push(sha256(await boot.load('kernel', which)));
  return {
    boot: { env: await boot.env(), status: await boot.status(), kernels },
    entries,
    crowd: { count: crowd.length, sha256: sha256(Buffer.from(JSON.stringify(crowd))) },
    damaged: {},
  };
}

/**
 * A board in the field, with what `age` lacks: a root file system, two releases and a trial that has spent a try,
 * and short mounts. With `cut`, the last of those is torn.
 */
export async function ship(spec: TestChip, { cut = false } = {}) {
  let { flash, volume } = await formatted(spec, { bootSize: 8 * blockSize(spec.geometry) });
  if (spec.layout !== 'small-page') {
    await populateUnix(volume);
    await volume.mkdir('/crowd');
    for (let index = 0; index < CROWD; index++) await volume.writeFile(`/crowd/${index}`, `${index}`);
    await volume.sweep();
    await volume.link('/crowd/7', '/seven');
    await volume.symlink('crowd/8', '/eight');
    await volume.setxattr('/seven', 'user.late', 'in the log');
    await volume.writeFile('/seven', 'under both names');
  }
  await volume.boot.setEnv({ bootargs: 'console=ttyS0,115200' });
  for (const version of ['first', 'second', 'third']) {
    await volume.boot.stage({ kernel: Buffer.from(`the ${version} kernel`), dtb: Buffer.from('one tree') });
    await volume.boot.attempt();
    if (version !== 'third') await volume.boot.confirm();
  }
  for (let starts = 1; starts <= 9; starts++) {
    volume = await remount(volume, flash);
    await volume.writeFile('/starts', `${starts}`);
  }
  volume = await remount(volume, flash);
  const manifest = await shippedManifestOf(volume);
  if (cut) {
    flash.faults.cutAt(2, 'during', 'partial');
    if (!(await endsWith('EPOWERFAIL', volume.writeFile('/starts', Buffer.alloc(9000)))))
      throw new Error('the power was not cut');
    flash.powerOn();
  }
  return { flash, manifest };
}
