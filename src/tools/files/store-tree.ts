import { File } from '../../logfs/nodes.js';
import type { Files } from '../../volume/files.js';
import { type Heed, heeding } from '../heed.js';
import { checkTreeFits, whatIsAt } from './fit.js';
import type { TreeJobOptions } from './job.js';
import { lstatIfThere, placeForCopy } from './paths.js';
import { CHUNK_BYTES } from './reading.js';
import { bytesOf, placeOf, type SourceNode, type SourceTree } from './source-tree.js';

/**
 * A tree that cannot be stored changes nothing, and each entry is stored whole or not at all. Beneath `path` it
 * replaces names, and never writes through a link. A top folder that exists keeps its own mode, unless the
 * tree is an archive.
 */
export async function storeTree(
  files: Files,
  source: SourceTree,
  path: string,
  options: TreeJobOptions,
): Promise<void> {
  const top = await placeForCopy(files, path, source.entries[0].node.kind === 'folder');
  const tree = checkTreeFits(files, source, top, options);
  for (const loss of tree.losses) options.onProblem?.(loss);
  const total = bytesOf(tree);
  const heed = heeding(options.signal);
  let done = 0;
  const storing = new Storing(files, heed, (bytes) => {
    done += bytes;
    options.onProgress?.(done, Math.max(done, total, 1));
  });

  const folders: [string, SourceNode][] = [];
  for (const entry of tree.entries) {
    await heed();
    const { node } = entry;
    const place = placeOf(entry, top);
    if (node.kind !== 'folder') await storing.leaf(place, node);
    else if (await storing.folder(place, node, node.isImplied || !(entry.path || tree.archive)))
      folders.push([place, node]);
  }
  // Last, because each new entry has changed its folder's time.
  for (const [place, { mode, mtime }] of folders.reverse()) {
    await heed();
    await files.utimes(place, mtime, mtime);
    await files.chmod(place, mode);
  }
}

class Storing {
  readonly #files: Files;
  readonly #heed: Heed;
  readonly #onBytes: (bytes: number) => void;
  readonly #buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  readonly #firstNames = new Map<SourceNode, string>();

  constructor(files: Files, heed: Heed, onBytes: (bytes: number) => void) {
    this.#files = files;
    this.#heed = heed;
    this.#onBytes = onBytes;
  }

  /** Gives whether the folder is to get the node's mode and time. */
  async folder(place: string, node: SourceNode, sparesOld: boolean): Promise<boolean> {
    const { mode, uid, gid, xattrs } = node;
    const files = this.#files;
    if (!(await lstatIfThere(files, place))) {
      await files.mkdir(place, { mode, uid, gid, xattrs });
      return true;
    }
    if (sparesOld) return false;
    if (uid !== undefined) await files.chown(place, uid, gid);
    for (const [name, value] of Object.entries(xattrs ?? {})) await files.setxattr(place, name, value);
    return true;
  }

  async leaf(place: string, node: SourceNode): Promise<void> {
    const files = this.#files;
    const first = this.#firstNames.get(node);
    if (first) return files.link(first, place, { replace: true });
    this.#firstNames.set(node, place);
    const { kind, mode, mtime, uid, gid, xattrs, target = '', major, minor } = node;
    const birth = { mode, mtime, uid, gid, xattrs, replace: true };
    if (kind === 'file') return this.#file(place, node);
    if (kind === 'symlink') return files.symlink(target, place, birth);
    if (kind !== 'folder') return files.mknod(place, { ...birth, type: kind, major, minor });
  }

  async #file(place: string, node: SourceNode): Promise<void> {
    const { size, mode, mtime, uid, gid, xattrs } = node;
    // A plain file that gets new content and no new owner keeps its own.
    const replace = uid !== undefined || (await this.#isShared(place));
    const chunks = node.read?.(this.#buffer) as Generator<Buffer>;
    try {
      const first: Buffer = chunks.next().value;
      this.#onBytes(first.length);
      const content = first.length < CHUNK_BYTES ? first : this.#streamed(first, chunks);
      await this.#files.writeFile(place, content, { size, mode, mtime, uid, gid, xattrs, replace });
    } finally {
      chunks.return(undefined);
    }
  }

  /** Most names are free, and `lstat` would make an error for each. */
  async #isShared(place: string): Promise<boolean> {
    const { mounted } = this.#files;
    const { old } = await mounted.run(() => whatIsAt(mounted.store, place));
    return old !== undefined && (!(old instanceof File) || old.linkCount > 1);
  }

  async *#streamed(first: Buffer, rest: Iterable<Buffer>): AsyncGenerator<Buffer> {
    yield first;
    for (const chunk of rest) {
      await this.#heed();
      this.#onBytes(chunk.length);
      yield chunk;
    }
  }
}
