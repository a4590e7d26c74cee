import { statSync } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGzip } from 'node:zlib';
import { Header, type HeaderData } from 'tar/header';
import { LogfsError } from '../../../hal/errors.js';
import { pathError } from '../../logfs/errors.js';
import type { Files } from '../../volume/files.js';
import { Accounts, type Names } from '../accounts.js';
import { HostOutput, isStream, writeChunks } from '../files/host-output.js';
import type { TreeJobOptions } from '../files/job.js';
import { ALL_MODE_BITS, isDevice, type Kind, kindOf } from '../files/kinds.js';
import { chunksOf, HardLinks, pacing, type Stored, warnIfStale, xattrsOf } from '../files/reading.js';
import { walk } from '../files/walk.js';
import { BLOCK_BYTES, encodeRecords, NAMED_OWNERS, type PaxRecords, paddingAfter, xattrKey } from './pax.js';

export interface PackTarOptions extends TreeJobOptions {
  readonly gzip?: boolean;
  /** @internal The caller is done with each chunk when it asks for the next. */
  readonly lendsChunks?: boolean;
}

const TYPES: Readonly<Record<Exclude<Kind, 'socket'>, HeaderData['type']>> = {
  folder: 'Directory',
  file: 'File',
  symlink: 'SymbolicLink',
  character: 'CharacterDevice',
  block: 'BlockDevice',
  fifo: 'FIFO',
};
/** What a plain header holds. */
const PLAIN = { pathBytes: 99, ownerBytes: 31, id: 0o7777777, size: 0o77777777777 };
/** The end is two blocks of zeros, and tar pads a file to twenty blocks. */
const END = { bytes: 2 * BLOCK_BYTES, recordBytes: 20 * BLOCK_BYTES };
const BATCH_BYTES = 2 ** 18;

/**
 * A folder as a POSIX tar, with all that a tar can record, read as it is asked for. The same tree always gives the
 * same bytes. At damaged data it rejects, and what it has given ends in the middle of that file.
 */
export function packTar(files: Files, path: string, options: PackTarOptions = {}): AsyncIterable<Buffer> {
  const chunks = inBatches(piecesOf(files, path, options), Boolean(options.lendsChunks && !options.gzip));
  // An error anywhere in the pipeline comes out of its last stream.
  return options.gzip
    ? { [Symbol.asyncIterator]: () => pipeline(chunks, createGzip(), () => {})[Symbol.asyncIterator]() }
    : chunks;
}

/** The file takes its name only when it is whole. `image` is the one that holds the volume, and is never replaced. */
export async function saveTar(
  tar: AsyncIterable<Buffer>,
  target: string,
  path: string,
  image?: string,
): Promise<void> {
  if (isStream(target)) return writeChunks(target, 'w', tar);
  if (statSync(target, { throwIfNoEntry: false })?.isDirectory())
    throw new LogfsError('EISDIR', `${target} is a folder: give the tar's own name`);
  await new HostOutput(image).place(target, { path, kind: 'file' }, (draft) => writeChunks(draft, 'wx', tar));
}

/** Each piece is valid until the next is asked for. */
async function* piecesOf(files: Files, folder: string, options: TreeJobOptions): AsyncGenerator<Buffer> {
  const top = await files.realpath(folder);
  if (!(await files.stat(top)).isDirectory()) throw pathError('ENOTDIR', folder);
  const pace = await pacing(files, top, options, 'read once');
  const accounts = await Accounts.load();
  let hasNamedOwners = false;
  const links = new HardLinks<string>();
  const tell = (text: string): void => options.onProblem?.(new LogfsError('ENOTSUP', text));
  for await (const entry of walk(files, top)) {
    await pace(0);
    warnIfStale(options, entry);
    const { path, stats, depth } = entry;
    const kind = kindOf(stats);
    if (kind === 'socket') {
      tell(`${path} is left out: a tar cannot hold a socket`);
      continue;
    }
    if (stats.appendOnly || stats.exclusive)
      tell(`${path} loses its append-only or exclusive flag, which a tar lacks`);
    const name = `.${depth === 0 ? '' : path.slice(top === '/' ? 0 : top.length)}${kind === 'folder' ? '/' : ''}`;
    const first = links.get(stats);
    if (!first) links.set(stats, name);
    const own: HeaderData = first
      ? { type: 'Link', linkpath: first }
      : {
          type: TYPES[kind],
          ...(kind === 'file' && { size: stats.size }),
          ...(kind === 'symlink' && { linkpath: await files.readlink(path) }),
          ...(isDevice(kind) && { devmaj: stats.major, devmin: stats.minor }),
        };
    if (
      !hasNamedOwners &&
      ownerOf(stats.uid, accounts.users).name + ownerOf(stats.gid, accounts.groups).name
    ) {
      hasNamedOwners = true;
      yield paxOf('GlobalExtendedHeader', new Map([[NAMED_OWNERS.key, Buffer.from(NAMED_OWNERS.value)]]));
    }
    yield headersOf(entry, accounts, { path: name, ...own }, first ? [] : await xattrsOf(files, path));
    if (!own.size) continue;
    let size = 0;
    for await (const chunk of chunksOf(files, path, pace)) {
      size += chunk.length;
      if (size <= own.size) yield chunk;
    }
    if (size !== own.size) throw pathError('EBUSY', path, 'it changed while it was packed');
    yield Buffer.alloc(paddingAfter(size));
  }
}

/** A name of digits alone is that number. Any other goes with the number that it has on this computer. */
function ownerOf(name: string, known: Names): { id: number; name: string } {
  const id = known.idOf(name);
  return { id, name: `${id}` === name ? '' : name };
}

/** A plain header, after a pax header where that alone would not do. */
function headersOf(
  { stats }: Stored,
  accounts: Accounts,
  data: HeaderData,
  xattrs: readonly [string, Buffer][],
): Buffer {
  const records: PaxRecords = new Map();
  const text = (key: string, value: string, most: number): string => {
    if (value.length <= most && /^[ -~]*$/.test(value)) return value;
    records.set(key, Buffer.from(value));
    return value.slice(0, most).replace(/[^ -~]|\/$/g, '_');
  };
  const number = (key: string, value: number, most: number): number => {
    if (value > most) records.set(key, Buffer.from(`${value}`));
    return value;
  };
  const [user, group] = [ownerOf(stats.uid, accounts.users), ownerOf(stats.gid, accounts.groups)];
  const { mtime } = stats;
  const header = blockOf({
    type: data.type,
    devmaj: data.devmaj,
    devmin: data.devmin,
    path: text('path', data.path ?? '', PLAIN.pathBytes),
    linkpath: text('linkpath', data.linkpath ?? '', PLAIN.pathBytes),
    size: number('size', data.size ?? 0, PLAIN.size),
    uid: number('uid', user.id, PLAIN.id),
    gid: number('gid', group.id, PLAIN.id),
    uname: text('uname', user.name, PLAIN.ownerBytes),
    gname: text('gname', group.name, PLAIN.ownerBytes),
    mode: stats.mode & ALL_MODE_BITS,
    mtime,
  });
  for (const [name, value] of xattrs) records.set(xattrKey(name), value);
  return records.size === 0 ? header : Buffer.concat([paxOf('ExtendedHeader', records), header]);
}

function paxOf(type: HeaderData['type'], records: PaxRecords): Buffer {
  const bytes = encodeRecords(records);
  const header = blockOf({
    type,
    path: 'PaxHeader',
    mode: 0o644,
    uid: 0,
    gid: 0,
    size: bytes.length,
    mtime: new Date(0),
  });
  return Buffer.concat([header, bytes, Buffer.alloc(paddingAfter(bytes.length))]);
}

function blockOf(data: HeaderData): Buffer {
  const block = Buffer.alloc(BLOCK_BYTES);
  new Header(data).encode(block);
  return block;
}

/** Joins small pieces into buffers that the reader may keep, and adds the tar's end. */
async function* inBatches(pieces: AsyncIterable<Buffer>, reuses: boolean): AsyncGenerator<Buffer> {
  let batch = Buffer.allocUnsafe(BATCH_BYTES);
  let [filled, total] = [0, 0];
  try {
    for await (const piece of pieces) {
      for (let at = 0; at < piece.length; ) {
        const copied = piece.copy(batch, filled, at);
        at += copied;
        filled += copied;
        if (filled < BATCH_BYTES) break;
        const full = batch;
        [batch, filled] = [reuses ? full : Buffer.allocUnsafe(BATCH_BYTES), 0];
        yield full;
      }
      total += piece.length;
    }
  } catch (error) {
    // A tar that stops between two entries passes for whole with some readers.
    if (filled > 0) yield batch.subarray(0, filled);
    throw error;
  }
  const padded = Math.ceil((total + END.bytes) / END.recordBytes) * END.recordBytes;
  yield Buffer.concat([batch.subarray(0, filled), Buffer.alloc(padded - total)]);
}
