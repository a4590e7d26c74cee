import type { Readable, Writable } from 'node:stream';
import { hasCode } from '../../hal/errors.js';
import { pathError } from '../logfs/errors.js';
import { Folder, pathOf } from '../logfs/nodes.js';
import { type Caller, checkRights, WRITE } from '../logfs/permissions.js';
import type { XattrConditions } from '../logfs/xattrs.js';
import {
  type AsBytes,
  type AsText,
  accessOf,
  bytesOf,
  type Content,
  checkCount,
  type EncodingOption,
  type Flags,
  type Mode,
  type ModeFlags,
  modeOf,
  type NewEntryOptions,
  type Owner,
  optionsOf,
  ownerOf,
  type Source,
  secondsOf,
  type Time,
} from './arguments.js';
import { bindMethods } from './bind.js';
import { type CopyOptions, copyEntries, copyFile } from './copy.js';
import { Dir } from './dir.js';
import { listFolder, makeFolder, makeFolders, makeTemporaryFolder, removeTree } from './folders.js';
import { type FileHandle, openHandle, readRest } from './handle.js';
import {
  makeHardLink,
  makeNode,
  makeSymlink,
  type NodeOptions,
  readTarget,
  type SymlinkOptions,
} from './links.js';
import type { Mounted } from './mounted.js';
import { checkEndsInName, locate, needsFolder } from './paths.js';
import { type Dirent, type StatFs, Stats } from './stats.js';
import { type ReadStreamOptions, readStream, type WriteStreamOptions, writeStream } from './streams.js';
import { Turns } from './turns.js';
import { type WriteFileOptions, writeFile, writeInPlace } from './write-file.js';

type NameEncoding = BufferEncoding | { readonly encoding?: BufferEncoding | null } | null;
type NameAsBytes = 'buffer' | { readonly encoding: 'buffer' };

interface ListOptions {
  readonly recursive?: boolean;
  /** Names are always text. */
  readonly encoding?: 'utf8' | 'utf-8';
}

/**
 * The files of a volume as one caller sees them, in the manner of `node:fs/promises`. Calls may overlap, and
 * take effect in the order in which they were made. A change is durable once `sync` has returned.
 */
export class Files {
  /** @internal */
  readonly mounted: Mounted;
  /** @internal */
  readonly turns: Turns;
  readonly #caller: Caller;

  /** @internal */
  constructor(mounted: Mounted, caller: Caller) {
    this.mounted = mounted;
    this.turns = new Turns(mounted, caller);
    this.#caller = caller;
    bindMethods(this);
  }

  readFile(path: string, options?: AsBytes): Promise<Buffer>;
  readFile(path: string, options: AsText): Promise<string>;
  readFile(path: string, options?: EncodingOption): Promise<Buffer | string>;
  readFile(path: string, options?: EncodingOption): Promise<Buffer | string> {
    return this.turns.withFile(path, accessOf('r'), undefined, (file, files) =>
      readRest(files, file, 0, options),
    );
  }

  /** After a cut or an error, the file is as it was before, or whole. */
  async writeFile(
    path: string,
    data: Source,
    options?: WriteFileOptions | BufferEncoding | null,
  ): Promise<void> {
    return writeFile(this.turns, path, data, optionsOf<WriteFileOptions>(options));
  }

  async appendFile(
    path: string,
    data: Source,
    options?: Omit<WriteFileOptions, 'mtime' | 'size'> | BufferEncoding | null,
  ): Promise<void> {
    const given = optionsOf<WriteFileOptions>(options);
    return writeInPlace(this.turns, path, data, given.flag ?? 'a', given);
  }

  /** `mode` is for a file that is created. */
  open(path: string, flags: Flags = 'r', mode?: Mode): Promise<FileHandle> {
    return openHandle(this.turns, path, flags, mode);
  }

  createReadStream(path: string, options?: Omit<ReadStreamOptions, 'autoClose'> | BufferEncoding): Readable {
    return readStream(() => this.open(path), { ...optionsOf<ReadStreamOptions>(options), autoClose: true });
  }

  /** It writes in place. To replace a file all or nothing, give a stream to `writeFile`. */
  createWriteStream(
    path: string,
    options?:
      | (Omit<WriteStreamOptions, 'autoClose'> & { readonly flags?: Flags; readonly mode?: Mode })
      | BufferEncoding,
  ): Writable {
    const { flags = 'w', mode, ...rest } = optionsOf(options);
    return writeStream(() => this.open(path, flags, mode), { ...rest, autoClose: true });
  }

  /** With `recursive`, it gives the first folder that it made, if any. */
  mkdir(
    path: string,
    options: NewEntryOptions & { readonly recursive?: boolean },
  ): Promise<string | undefined>;
  mkdir(
    path: string,
    options?: Mode | { readonly recursive?: boolean; readonly mode?: Mode } | null,
  ): Promise<string | undefined>;
  mkdir(
    path: string,
    options: Mode | (NewEntryOptions & { readonly recursive?: boolean }) | null = {},
  ): Promise<string | undefined> {
    const { recursive, ...birth } =
      typeof options === 'object' ? { ...options } : { recursive: false, mode: options };
    return this.turns.run((files) =>
      (recursive ? makeFolders : makeFolder)(files, path, birth, this.#caller),
    );
  }

  /** Makes a folder whose path is `prefix` and six more characters, for the caller alone. Gives that path. */
  mkdtemp(prefix: string, options?: NameEncoding): Promise<string>;
  mkdtemp(prefix: string, options: NameAsBytes): Promise<Buffer>;
  mkdtemp(prefix: string, options?: NameEncoding | NameAsBytes): Promise<string | Buffer> {
    return this.turns.run(async (files) =>
      encodeName(await makeTemporaryFolder(files, prefix, this.#caller), options),
    );
  }

  /** In order of name. With `recursive`, names are paths from `path`, and a folder comes before its content. */
  readdir(
    path: string,
    options?: (ListOptions & { readonly withFileTypes?: false }) | ListOptions['encoding'] | null,
  ): Promise<string[]>;
  readdir(path: string, options: ListOptions & { readonly withFileTypes: true }): Promise<Dirent[]>;
  readdir(
    path: string,
    given?: (ListOptions & { readonly withFileTypes?: boolean }) | ListOptions['encoding'] | null,
  ): Promise<(string | Dirent)[]> {
    const options = optionsOf(given);
    return this.turns.withNode(path, (top, files) => listFolder(files, top, options, this.#caller));
  }

  /** The entries that the folder has now, one at a time. */
  async opendir(path: string, options?: ListOptions & { readonly bufferSize?: number }): Promise<Dir> {
    return new Dir(path, await this.readdir(path, { ...options, withFileTypes: true }));
  }

  stat(path: string): Promise<Stats> {
    return this.turns.withEntry(path, true, (entry, files) => new Stats(entry, files));
  }

  /** This and the other calls that start with `l` are about a symbolic link itself, not what it points to. */
  lstat(path: string): Promise<Stats> {
    return this.turns.withEntry(path, false, (entry, files) => new Stats(entry, files));
  }

  /** The path from the root with no link, `.` or `..` in it. */
  realpath(path: string, options?: NameEncoding): Promise<string>;
  realpath(path: string, options: NameAsBytes): Promise<Buffer>;
  realpath(path: string, options?: NameEncoding | NameAsBytes): Promise<string | Buffer> {
    return this.turns.withEntry(path, true, (entry) => encodeName(pathOf(entry), options));
  }

  /** Any `target` will do. It is resolved inside the volume whenever the link is used. */
  symlink(target: string, path: string, options?: SymlinkOptions | string | null): Promise<void> {
    const given = typeof options === 'object' ? { ...options } : {};
    return this.turns.run((files) => makeSymlink(files, target, path, given, this.#caller));
  }

  readlink(path: string, options?: NameEncoding): Promise<string>;
  readlink(path: string, options: NameAsBytes): Promise<Buffer>;
  readlink(path: string, options?: NameEncoding | NameAsBytes): Promise<string | Buffer> {
    return this.turns.withEntry(path, false, (entry, files) =>
      encodeName(readTarget(files, entry, path), options),
    );
  }

  /** Gives what is at `existing` one more name. As on Linux, a symbolic link there is not followed. */
  link(existing: string, path: string, options?: { readonly replace?: boolean }): Promise<void> {
    return this.turns.withEntry(existing, false, ({ node }, files) =>
      makeHardLink(files, node, path, options?.replace ?? false, this.#caller),
    );
  }

  /** Makes a device node, a FIFO or a socket. A volume only stores them. */
  mknod(path: string, options: NodeOptions): Promise<void> {
    return this.turns.run((files) => makeNode(files, path, options, this.#caller));
  }

  /** All or nothing, with the mode and the holes of `from`. `mode` is a sum of Node's `COPYFILE_` constants. */
  copyFile(from: string, to: string, mode?: number | null): Promise<void> {
    return this.turns.run((files) => copyFile(files, from, to, { flags: mode ?? 0 }, this.#caller));
  }

  /** Copies an entry, or with `recursive` a folder. Other calls may come between two of its entries. */
  cp(from: string, to: string, options: CopyOptions = {}): Promise<void> {
    return copyEntries(this.mounted, from, to, options, this.#caller);
  }

  /** Rejects unless the path exists and the caller has `rights`: a sum of `R_OK`, `W_OK` and `X_OK`. */
  access(path: string, rights = 0): Promise<void> {
    return this.turns.withNode(path, (node, { store }) => {
      if (rights & WRITE) store.checkMountedWritable();
      checkRights(this.#caller, node, rights);
    });
  }

  statfs(path = '/'): Promise<StatFs> {
    return this.turns.withNode(path, (_, { store }) => {
      const bsize = store.medium.pages('data').size;
      const [blocks, bfree] = [store.space.totalBytes / bsize, store.space.freeBytes / bsize];
      return { bsize, blocks: Math.max(blocks, bfree), bfree, bavail: bfree, files: store.tree.entries };
    });
  }

  /** It replaces a file, or an empty folder, in one step. */
  rename(from: string, to: string): Promise<void> {
    return this.turns.withName(from, (entry, files) => {
      const { folder, name, entry: there } = locate(files, to, this.#caller, false);
      checkEndsInName(to);
      if (!(entry instanceof Folder) && needsFolder(to)) throw pathError('ENOTDIR', to);
      return there === entry
        ? undefined
        : files.change(entry, { parent: folder, name, replace: true }, this.#caller);
    });
  }

  /** `force` ignores a path that does not exist. A cut may leave part of a folder's content. */
  async rm(
    path: string,
    options: { readonly recursive?: boolean; readonly force?: boolean } = {},
  ): Promise<void> {
    await this.turns
      .withName(path, (entry, files) => {
        if (entry instanceof Folder && !options.recursive) throw pathError('EISDIR', path);
        return removeTree(files, entry, this.#caller);
      })
      .catch((error: unknown) => {
        if (!options.force || !hasCode(error, 'ENOENT')) throw error;
      });
  }

  unlink(path: string): Promise<void> {
    return this.rm(path);
  }

  rmdir(path: string): Promise<void> {
    return this.turns.withName(path, (entry, files) => {
      if (!(entry instanceof Folder)) throw pathError('ENOTDIR', path);
      return files.remove(entry, this.#caller);
    });
  }

  truncate(path: string, length = 0): Promise<void> {
    return this.turns.change(path, () => ({ length: checkCount(length, 'a length') }));
  }

  chmod(path: string, mode: Mode, flags?: ModeFlags): Promise<void> {
    return this.turns.change(path, (node) => ({ mode: modeOf(node.mode, mode, flags) }));
  }

  /** An owner that is left out, or is -1, stays as it is. */
  chown(path: string, uid?: Owner, gid?: Owner): Promise<void>;
  chown(path: string, uid?: string, gid?: string): Promise<void>;
  chown(path: string, uid?: Owner, gid?: Owner): Promise<void> {
    return this.turns.change(path, () => ({ uid: ownerOf(uid), gid: ownerOf(gid) }));
  }

  lchown(path: string, uid?: Owner, gid?: Owner): Promise<void> {
    return this.turns.change(path, () => ({ uid: ownerOf(uid), gid: ownerOf(gid) }), false);
  }

  /** No access time is kept, since reading writes nothing. */
  utimes(path: string, _atime: Time, mtime: Time): Promise<void> {
    return this.turns.change(path, () => ({ mtime: secondsOf(mtime) }));
  }

  lutimes(path: string, _atime: Time, mtime: Time): Promise<void> {
    return this.turns.change(path, () => ({ mtime: secondsOf(mtime) }), false);
  }

  /** The value of an extended attribute. A missing one gives `ENODATA`. */
  getxattr(path: string, name: string): Promise<Buffer> {
    return this.turns.withEntry(path, true, ({ node }, files) => files.getXattr(node, name, this.#caller));
  }

  lgetxattr(path: string, name: string): Promise<Buffer> {
    return this.turns.withEntry(path, false, ({ node }, files) => files.getXattr(node, name, this.#caller));
  }

  setxattr(path: string, name: string, value: Content, conditions?: XattrConditions): Promise<void> {
    return this.turns.withEntry(path, true, ({ node }, files) =>
      files.setXattr(node, name, bytesOf(value), this.#caller, conditions),
    );
  }

  lsetxattr(path: string, name: string, value: Content, conditions?: XattrConditions): Promise<void> {
    return this.turns.withEntry(path, false, ({ node }, files) =>
      files.setXattr(node, name, bytesOf(value), this.#caller, conditions),
    );
  }

  /** In order of name. */
  listxattr(path: string): Promise<string[]> {
    return this.turns.withEntry(path, true, ({ node }, files) => files.listXattrs(node, this.#caller));
  }

  llistxattr(path: string): Promise<string[]> {
    return this.turns.withEntry(path, false, ({ node }, files) => files.listXattrs(node, this.#caller));
  }

  removexattr(path: string, name: string): Promise<void> {
    return this.turns.withEntry(path, true, ({ node }, files) => files.removeXattr(node, name, this.#caller));
  }

  lremovexattr(path: string, name: string): Promise<void> {
    return this.turns.withEntry(path, false, ({ node }, files) =>
      files.removeXattr(node, name, this.#caller),
    );
  }

  sync(): Promise<void> {
    return this.turns.run((files) => files.store.sync());
  }
}

function encodeName(name: string, options?: NameEncoding | NameAsBytes): string | Buffer {
  const encoding = typeof options === 'string' ? options : options?.encoding;
  return encoding === 'buffer' ? Buffer.from(name) : Buffer.from(name).toString(encoding ?? 'utf8');
}
