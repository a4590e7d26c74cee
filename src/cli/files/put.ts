import { addAbortSignal } from 'node:stream';
import { isShared, lstatIfThere } from '../../tools/files/paths.js';
import { storeTree } from '../../tools/files/store-tree.js';
import { changeVolume, type DeviceFlags } from '../shared/device.js';
import type { HeedInterrupt } from '../shared/interrupt.js';
import type { Io } from '../shared/io.js';
import { runTreeJob } from '../shared/job.js';
import { newPath } from './paths.js';
import { type SourceFlags, scanSource, sourceOptions, tarSource } from './source.js';

export interface PutFlags extends DeviceFlags, SourceFlags {
  readonly tar?: boolean;
}

export async function put(io: Io, dev: string, local: string, typed: string, flags: PutFlags): Promise<void> {
  if (flags.tar) return putTar(io, dev, local, typed, flags);
  const tree = local === '-' ? undefined : await scanSource(io, local, dev, flags);
  return changeVolume(io, dev, flags, async (volume, heed) => {
    const path = await newPath(volume, typed);
    if (tree) return runTreeJob(io, 'writing', (options) => storeTree(volume, tree, path, options));
    const replace = isShared(await lstatIfThere(volume, path));
    return volume.writeFile(path, standardInput(io, heed), { replace });
  });
}

async function putTar(io: Io, dev: string, local: string, typed: string, flags: PutFlags): Promise<void> {
  const { unpackTar } = await import('../../tools/tar/unpack.js');
  const { tar, name } = tarSource(io, local);
  const reading = { ...sourceOptions(io, flags), name };
  return changeVolume(io, dev, flags, async (volume) => {
    const path = await newPath(volume, typed);
    await runTreeJob(io, 'writing', (options) => unpackTar(volume, tar, path, { ...reading, ...options }));
  });
}

async function* standardInput(io: Io, heed: HeedInterrupt): AsyncGenerator<Uint8Array> {
  try {
    yield* addAbortSignal(io.catchInterrupt(), io.stdin);
  } finally {
    // Ctrl-C also ends the program that feeds the pipe, and that end is not the end of the file.
    await heed('now');
  }
}
