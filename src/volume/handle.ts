import type { Readable, Writable } from 'node:stream';
import { LogfsError } from '../../hal/errors.js';
import type { Change } from '../logfs/change.js';
import { pathError } from '../logfs/errors.js';
import type { FileSystem } from '../logfs/file-system.js';
import { current, type File, pathOf } from '../logfs/nodes.js';
import type { Caller } from '../logfs/permissions.js';
import type { XattrConditions } from '../logfs/xattrs.js';
import {
  type Access,
  type AsBytes,
  type AsText,
  accessOf,
  bytesOf,
  type Content,
  checkCount,
  checkSignal,
  type EncodingOption,
  type Flags,
  isContent,
  type Mode,
  type ModeFlags,
  modeOf,
  type Owner,
  optionsOf,
  ownerOf,
  type Source,
  secondsOf,
  type Time,
} from './arguments.js';
import { bindMethods } from './bind.js';
import type { Mounted } from './mounted.js';
import { openFile } from './open-file.js';
import { Stats } from './stats.js';
import {
  acceptChunks,
  inUnits,
  type ReadStreamOptions,
  readStream,
  type WriteStreamOptions,
  writeStream,
} from './streams.js';
import type { Turns } from './turns.js';

/** Where in a buffer and in the file. Without a position, the handle's own is used and advanced. */
export interface Range {
  readonly offset?: number | null;
  readonly length?: number | null;
  readonly position?: number | null;
}

/** As in Node, what is larger must be read in pieces. */
const LARGEST_READ: number = 2 ** 31 - 1;
/** What `read` allocates when it is given no buffer. */
const DEFAULT_READ = 16384;
/** How much is read between two looks at a signal. */
const ABORTABLE_READ: number = 512 * 1024;

/** The rest of a file from `position`, as bytes or as text. */
export async function readRest(
  files: FileSystem,
  file: File,
  position: number,
  options?: EncodingOption,
): Promise<Buffer | string> {
  const { encoding, signal } = optionsOf(options);
  checkSignal(signal);
  const length = Math.max(0, file.size - position);
  if (length > LARGEST_READ)
    throw pathError('EFBIG', pathOf(file), 'a file of 2 GiB or more must be read in pieces');
  const bytes = Buffer.allocUnsafe(length);
  const step = signal ? ABORTABLE_READ : length;
  let done = 0;
  do {
    done += await files.read(file, position + done, bytes.subarray(done, done + step));
    checkSignal(signal);
  } while (done < length);
  return encoding ? bytes.toString(encoding) : bytes;
}

export function openHandle(turns: Turns, path: string, flags: Flags, mode?: Mode): Promise<FileHandle> {
  return turns.run(async (files) => {
    const access = accessOf(flags);
    const file = await openFile(files, path, access, mode, turns.caller);
    return new FileHandle(turns.mounted, file, access, turns.caller);
  });
}

/** An open file, as in `node:fs/promises`. It stays usable if the file is renamed or removed. */
export class FileHandle {
  readonly #mounted: Mounted;
  readonly #file: File;
  readonly #access: Access;
  readonly #caller: Caller;
  #position = 0;
  #closed = false;

  /** @internal */
  constructor(mounted: Mounted, file: File, access: Access, caller: Caller) {
    this.#mounted = mounted;
    this.#file = file;
    this.#access = access;
    this.#caller = caller;
    bindMethods(this);
  }

  read<Bytes extends ArrayBufferView>(
    buffer: Bytes,
    range?: Range,
  ): Promise<{ bytesRead: number; buffer: Bytes }>;
  read<Bytes extends ArrayBufferView>(
    buffer: Bytes,
    offset?: number | null,
    length?: number | null,
    position?: number | null,
  ): Promise<{ bytesRead: number; buffer: Bytes }>;
  read<Bytes extends ArrayBufferView = Buffer>(
    options?: Range & { readonly buffer?: Bytes },
  ): Promise<{ bytesRead: number; buffer: Bytes }>;
  read(
    first?: ArrayBufferView | (Range & { readonly buffer?: ArrayBufferView }),
    offset?: number | Range | null,
    length?: number | null,
    position?: number | null,
  ): Promise<{ bytesRead: number; buffer: ArrayBufferView }> {
    return this.#run('reads', async (file, files) => {
      const wanted = isContent(first) ? rangeFrom(offset, length, position) : (first ?? {});
      const { buffer = Buffer.alloc(DEFAULT_READ) } = isContent(first) ? { buffer: first } : (first ?? {});
      if (!ArrayBuffer.isView(buffer)) throw new LogfsError('EINVAL', 'a read needs a buffer to fill');
      const range = rangeOf(bytesOf(buffer), wanted);
      const bytesRead = await files.read(file, range.position ?? this.#position, range.bytes);
      if (range.position === undefined) this.#position += bytesRead;
      return { bytesRead, buffer };
    });
  }

  write(
    text: string,
    position?: number | null,
    encoding?: BufferEncoding,
  ): Promise<{ bytesWritten: number; buffer: string }>;
  write<Bytes extends ArrayBufferView>(
    buffer: Bytes,
    range?: Range,
  ): Promise<{ bytesWritten: number; buffer: Bytes }>;
  write<Bytes extends ArrayBufferView>(
    buffer: Bytes,
    offset?: number | null,
    length?: number | null,
    position?: number | null,
  ): Promise<{ bytesWritten: number; buffer: Bytes }>;
  write(
    buffer: Content,
    second?: number | Range | null,
    third?: number | BufferEncoding | null,
    position?: number | null,
  ): Promise<{ bytesWritten: number; buffer: Content }> {
    return this.#run('writes', async (file, files) => {
      const range =
        typeof buffer === 'string'
          ? rangeOf(bytesOf(buffer, third as BufferEncoding), { position: second as number })
          : rangeOf(bytesOf(buffer), rangeFrom(second, third as number, position));
      const start = this.#access.appends ? undefined : (range.position ?? this.#position);
      const end = await files.write(file, start, range.bytes, this.#caller);
      if (range.position === undefined && range.bytes.length > 0) this.#position = end;
      return { bytesWritten: range.bytes.length, buffer };
    });
  }

  /** Reads from the handle's position to the end. */
  readFile(options?: AsBytes): Promise<Buffer>;
  readFile(options: AsText): Promise<string>;
  readFile(options?: EncodingOption): Promise<Buffer | string>;
  readFile(options?: EncodingOption): Promise<Buffer | string> {
    return this.#run('reads', async (file, files) => {
      const content = await readRest(files, file, this.#position, options);
      this.#position = Math.max(this.#position, file.size);
      return content;
    });
  }

  /** Writes at the handle's position, as in Node. Only the volume's `writeFile` is all or nothing. */
  async writeFile(data: Source, options?: EncodingOption): Promise<void> {
    const { encoding, signal } = optionsOf(options);
    checkSignal(signal);
    if (isContent(data)) return void (await this.write(bytesOf(data, encoding)));
    acceptChunks(data);
    for await (const bytes of inUnits(data, this.#mounted.store.medium.capacity('data'), {
      encoding,
      signal,
    })) {
      await this.write(bytes);
    }
  }

  /** Writes at the end, however the file was opened. */
  appendFile(data: Content, options?: EncodingOption): Promise<void> {
    return this.#run('writes', async (file, files) => {
      const { encoding, signal } = optionsOf(options);
      checkSignal(signal);
      const bytes = bytesOf(data, encoding);
      this.#position = await files.write(file, undefined, bytes, this.#caller);
    });
  }

  createReadStream(options?: ReadStreamOptions): Readable {
    return readStream(async () => this, options);
  }

  createWriteStream(options?: WriteStreamOptions): Writable {
    return writeStream(async () => this, options);
  }

  stat(): Promise<Stats> {
    return this.#run(undefined, (file, files) => new Stats(file, files));
  }

  truncate(length = 0): Promise<void> {
    return this.#change(() => ({ length: checkCount(length, 'a length'), viaHandle: true }), 'writes');
  }

  chmod(mode: Mode, flags?: ModeFlags): Promise<void> {
    return this.#change((file) => ({ mode: modeOf(file.mode, mode, flags) }));
  }

  chown(uid?: Owner, gid?: Owner): Promise<void>;
  chown(uid?: string, gid?: string): Promise<void>;
  chown(uid?: Owner, gid?: Owner): Promise<void> {
    return this.#change(() => ({ uid: ownerOf(uid), gid: ownerOf(gid) }));
  }

  utimes(_atime: Time, mtime: Time): Promise<void> {
    return this.#change(() => ({ mtime: secondsOf(mtime) }));
  }

  getxattr(name: string): Promise<Buffer> {
    return this.#run(undefined, (file, files) => files.getXattr(file, name, this.#caller));
  }

  setxattr(name: string, value: Content, conditions?: XattrConditions): Promise<void> {
    return this.#run(undefined, (file, files) =>
      files.setXattr(file, name, bytesOf(value), this.#caller, conditions),
    );
  }

  listxattr(): Promise<string[]> {
    return this.#run(undefined, (file, files) => files.listXattrs(file, this.#caller));
  }

  removexattr(name: string): Promise<void> {
    return this.#run(undefined, (file, files) => files.removeXattr(file, name, this.#caller));
  }

  /** Makes every change to the volume so far durable, since they share one log. */
  sync(): Promise<void> {
    return this.#run(undefined, (_, files) => files.store.sync());
  }

  datasync(): Promise<void> {
    return this.sync();
  }

  /** It does not sync. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const { files } = this.#mounted;
    await files.run(() => files.close(this.#file));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #change(describe: (file: File) => Change, needs?: 'writes'): Promise<void> {
    return this.#run(needs, (file, files) => files.change(file, describe(file), this.#caller));
  }

  #run<Result>(
    needs: 'reads' | 'writes' | undefined,
    work: (file: File, files: FileSystem) => Promise<Result> | Result,
  ): Promise<Result> {
    if (this.#closed) return Promise.reject(new LogfsError('EBADF', 'the file handle is closed'));
    if (needs && !this.#access[needs]) {
      const text = `the file is not open for ${needs === 'reads' ? 'reading' : 'writing'}`;
      return Promise.reject(pathError('EBADF', pathOf(current(this.#file)), text));
    }
    return this.#mounted.run(() => work(current(this.#file), this.#mounted.files));
  }
}

/** A range is given as one object, or as three arguments. */
function rangeFrom(offset?: number | Range | null, length?: number | null, position?: number | null): Range {
  return offset && typeof offset === 'object' ? offset : { offset, length, position };
}

function rangeOf(bytes: Uint8Array, range: Range): { bytes: Uint8Array; position?: number } {
  const offset = range.offset ?? 0;
  const length = range.length ?? bytes.length - offset;
  const { position } = range;
  if (checkCount(offset, 'an offset') + checkCount(length, 'a length') > bytes.length) {
    throw new LogfsError('EINVAL', `${length} bytes from ${offset} are not in a buffer of ${bytes.length}`);
  }
  const isGiven = position !== undefined && position !== null && position !== -1;
  return {
    bytes: bytes.subarray(offset, offset + length),
    position: isGiven ? checkCount(position, 'a position') : undefined,
  };
}
