import { copyOut } from '../../tools/files/extract.js';
import { type DeviceFlags, readVolume } from '../shared/device.js';
import { UsageError } from '../shared/failure.js';
import { hostPath } from '../shared/host-paths.js';
import type { Io } from '../shared/io.js';
import { runTreeJob } from '../shared/job.js';
import { print } from '../shared/output.js';
import { cat } from './cat.js';
import { storedPath } from './paths.js';

export interface GetFlags extends DeviceFlags {
  readonly archive?: boolean;
  readonly tar?: boolean;
}

export async function get(io: Io, dev: string, typed: string, local: string, flags: GetFlags): Promise<void> {
  if (flags.tar) return getTar(io, dev, typed, local, flags);
  if (local === '-') return cat(io, dev, [typed], flags);
  const target = hostPath(local);
  return readVolume(io, dev, flags, async (volume) => {
    const path = await storedPath(volume, typed, 'follow a last slash');
    await runTreeJob(io, 'reading', (options) =>
      copyOut(volume, path, target, { ...options, archive: flags.archive, image: dev }),
    );
  });
}

async function getTar(io: Io, dev: string, typed: string, local: string, flags: GetFlags): Promise<void> {
  if (/\.(t?xz|t?bz2?|t?zst|lz4|lzma|zip)$/i.test(local))
    throw new UsageError(
      `${local} would not be what its name says: write .tar or .tar.gz, or give - and a pipe`,
    );
  if (local === '-' && io.stdout.isTTY)
    throw new UsageError('a tar is not for a terminal: name a file, or give a pipe');
  const { packTar, saveTar } = await import('../../tools/tar/pack.js');
  const target = hostPath(local);
  return readVolume(io, dev, flags, async (volume) => {
    const path = await storedPath(volume, typed);
    await runTreeJob(io, 'reading', async (options) => {
      const tar = packTar(volume, path, {
        ...options,
        gzip: /\.t?gz$/i.test(local),
        lendsChunks: local !== '-',
      });
      if (local !== '-') await saveTar(tar, target, path, dev);
      else for await (const chunk of tar) await print(io, chunk);
    });
  });
}
