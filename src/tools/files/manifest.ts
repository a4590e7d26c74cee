import { createHash } from 'node:crypto';
import type { Files } from '../../volume/files.js';
import type { Volume } from '../../volume/volume.js';
import { Losses, type TreeJobOptions } from './job.js';
import { ALL_MODE_BITS, isDevice, kindOf } from './kinds.js';
import { chunksOf, HardLinks, hasOtherNames, pacing, type Stored, warnIfStale, xattrsOf } from './reading.js';
import { walk } from './walk.js';

/** A hash is `null` where the content is damaged. */
export interface ManifestBoot {
  readonly blocks: number;
  readonly size: number;
  readonly sha256: string | null;
}

export interface ManifestEntry {
  readonly path: string;
  readonly type: 'file' | 'dir' | 'symlink' | 'character' | 'block' | 'fifo' | 'socket';
  /** In octal. */
  readonly mode: string;
  readonly append: boolean;
  readonly exclusive: boolean;
  readonly uid: string;
  readonly gid: string;
  readonly mtime: number;
  readonly length: number;
  /** Only a file has one. */
  readonly sha256: string | null;
  readonly target?: string;
  readonly major?: number;
  readonly minor?: number;
  /** The number of its names, where it has several. */
  readonly links?: number;
  /** The first of those names, unless this is it. */
  readonly sameAs?: string;
  /** Values are in hexadecimal. */
  readonly xattrs?: Readonly<Record<string, string>>;
}

export interface Manifest {
  readonly boot: ManifestBoot;
  /** In the order of the paths' bytes, each read as it is asked for. After the last it rejects, if any was damaged. */
  readonly entries: AsyncIterable<ManifestEntry>;
}

/** All that a volume holds, in a form by which two can be compared. */
export async function manifest(volume: Volume, options: TreeJobOptions = {}): Promise<Manifest> {
  const losses = new Losses(options);
  const { blocks, size } = volume.boot;
  const sha256 = (await losses.attempt(() => hash(bootBlocksOf(volume)))) ?? null;
  return { boot: { blocks, size, sha256 }, entries: entriesOf(volume, options, losses) };
}

async function* entriesOf(
  files: Files,
  options: TreeJobOptions,
  losses: Losses,
): AsyncGenerator<ManifestEntry> {
  const pace = await pacing(files, '/', options, 'read once');
  const links = new HardLinks<{ path: string; sha256?: string }>();
  for await (const entry of walk(files, '/', { order: 'bytes' })) {
    const { path, stats, depth } = entry;
    if (depth === 0) continue;
    await pace(0);
    warnIfStale(options, entry);
    const first = links.get(stats);
    const read = (): Promise<string> => hash(chunksOf(files, path, pace));
    const sha256 = first?.sha256 ?? (stats.isFile() ? await losses.attempt(read) : undefined);
    if (!first) links.set(stats, { path, sha256 });
    yield await describe(files, entry, sha256, first?.path);
  }
  losses.failIfAny('could not be read');
}

async function describe(
  files: Files,
  { path, stats }: Stored,
  sha256?: string,
  sameAs?: string,
): Promise<ManifestEntry> {
  const kind = kindOf(stats);
  const xattrs = (await xattrsOf(files, path)).map(([name, value]) => [name, value.toString('hex')]);
  return {
    path,
    type: kind === 'folder' ? 'dir' : kind,
    mode: (stats.mode & ALL_MODE_BITS).toString(8).padStart(3, '0'),
    append: stats.appendOnly,
    exclusive: stats.exclusive,
    uid: stats.uid,
    gid: stats.gid,
    mtime: stats.mtimeMs / 1000,
    length: stats.size,
    sha256: sha256 ?? null,
    ...(kind === 'symlink' && { target: await files.readlink(path) }),
    ...(isDevice(kind) && { major: stats.major, minor: stats.minor }),
    ...(hasOtherNames(stats) && { links: stats.nlink }),
    ...(sameAs && { sameAs }),
    ...(xattrs.length > 0 && { xattrs: Object.fromEntries(xattrs) }),
  };
}

async function* bootBlocksOf({ boot }: Volume): AsyncGenerator<Uint8Array> {
  for (let block = 0; block < boot.blocks; block++) yield boot.read(block, 1);
}

async function hash(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const sha256 = createHash('sha256');
  for await (const chunk of chunks) sha256.update(chunk);
  return sha256.digest('hex');
}
