import { hasCode, LogfsError } from '../../../hal/errors.js';
import { type FatSource, type FatSourceEntry, folderSource } from '../../fat/index.js';
import type { Files } from '../../volume/files.js';
import { scanHostTree } from './host-tree.js';
import type { TreeJobOptions } from './job.js';
import { KIND_NAMES, kindOf } from './kinds.js';
import { childPath } from './paths.js';
import { CHUNK_BYTES, chunksOf, warnIfStale } from './reading.js';
import { checkFollowed, deadEnd } from './source-tree.js';

export interface FatSourceOptions extends Pick<TreeJobOptions, 'onProblem'> {
  /** Also follows links to folders. A link to a file always becomes a copy. */
  readonly dereference?: boolean;
  /** A file of this computer to leave out, such as the last build's output. */
  readonly omit?: string;
}

/** A volume, or a folder of this computer, as what `buildFat` fills a FAT volume from. */
export function fatSource(from: Files | string, options: FatSourceOptions = {}): FatSource {
  if (typeof from !== 'string') return () => new VolumeSource(from, options).list(['/']);
  return options.dereference ? () => followedFolder(from, options) : folderSource(from, options);
}

function notForFat(
  path: string,
  what: string,
  remedy: 'dereference' | 'move it out of the tree',
): LogfsError {
  return new LogfsError('ENOTSUP', `${path} is ${what}, which FAT cannot hold`, { remedy });
}

async function followedFolder(folder: string, options: FatSourceOptions): Promise<FatSourceEntry[]> {
  const [top, ...entries] = (await scanHostTree(folder, { ...options, image: options.omit })).entries;
  if (top.node.kind !== 'folder') throw new LogfsError('ENOTDIR', `not a folder: ${folder}`);
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  const root: FatSourceEntry[] = [];
  const folders = new Map([['', root]]);
  for (const { source, path, node } of entries) {
    const slash = path.lastIndexOf('/');
    const siblings = folders.get(path.slice(0, slash)) as FatSourceEntry[];
    const [name, modified] = [path.slice(slash + 1), new Date(node.mtime * 1000)];
    const { kind, size, read } = node;
    if (read) siblings.push({ kind: 'file', name, modified, size, read: () => read(buffer) });
    else if (kind === 'folder') {
      const content: FatSourceEntry[] = [];
      folders.set(path, content);
      siblings.push({ kind, name, modified, list: async () => content });
    } else throw notForFat(source, KIND_NAMES[kind], 'move it out of the tree');
  }
  return root;
}

class VolumeSource {
  readonly #files: Files;
  readonly #options: FatSourceOptions;
  #followed = 0;

  constructor(files: Files, options: FatSourceOptions) {
    this.#files = files;
    this.#options = options;
  }

  /** Lists the last of `folders`. The others hold the links that were followed to get there. */
  async list(folders: readonly string[]): Promise<FatSourceEntry[]> {
    const folder = folders[folders.length - 1];
    const entries: FatSourceEntry[] = [];
    for (const found of await this.#files.readdir(folder, { withFileTypes: true })) {
      const own = childPath(folder, found.name);
      const isLink = found.isSymbolicLink();
      if (folders.length > 1) checkFollowed(++this.#followed, 'the volume');
      const path = isLink ? await this.#follow(own) : own;
      const stats = isLink ? await this.#files.stat(path) : found;
      warnIfStale(this.#options, { path, stats });
      const common = { name: found.name, modified: stats.mtime };
      if (stats.isFile()) {
        entries.push({ ...common, kind: 'file', size: stats.size, read: () => chunksOf(this.#files, path) });
        continue;
      }
      if (!stats.isDirectory()) throw notForFat(own, KIND_NAMES[kindOf(stats)], 'move it out of the tree');
      if (isLink && !this.#options.dereference) throw notForFat(own, 'a link to a folder', 'dereference');
      if (isLink && folders.some((above) => childPath(above, '').startsWith(childPath(path, ''))))
        throw deadEnd(own, 'ELOOP');
      const above = isLink ? folders : folders.slice(0, -1);
      entries.push({ ...common, kind: 'folder', list: () => this.list([...above, path]) });
    }
    return entries;
  }

  #follow(link: string): Promise<string> {
    return this.#files.realpath(link).catch((error: unknown) => {
      if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) throw error;
      throw deadEnd(link, hasCode(error, 'ELOOP') ? 'ELOOP' : 'ENOENT');
    });
  }
}
