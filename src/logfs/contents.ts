import type { Written } from './data-stream.js';
import { pathError } from './errors.js';
import { endOf } from './extents.js';
import { type File, pathOf } from './nodes.js';
import type { LogRecord, Stamp } from './records.js';
import type { Store } from './store.js';

/** Fills as much of `into` as the file has from `position`, and gives that count. Holes read as zeros. */
export async function readContent(
  store: Store,
  file: File,
  position: number,
  into: Uint8Array,
): Promise<number> {
  const end = Math.min(file.size, position + into.length);
  let filled = position;
  for (const extent of position < end ? file.extents.overlapping(position, end) : []) {
    const from = Math.max(extent.start, position);
    const to = Math.min(endOf(extent), end);
    into.fill(0, filled - position, from - position);
    const piece = into.subarray(from - position, to - position);
    if (!(await store.reader.read(extent.segment, extent.at + from - extent.start, piece))) {
      piece.fill(0);
      throw pathError('EIO', pathOf(file), `the data between bytes ${from} and ${to} is damaged`);
    }
    filled = to;
  }
  into.fill(0, filled - position, Math.max(filled, end) - position);
  return Math.max(0, end - position);
}

/**
 * Whole pages go to data blocks. What is left goes in the log page that the next sync writes anyway. The
 * records `first` are logged ahead of it, unless it is refused.
 */
export async function writeContent(
  store: Store,
  file: File,
  position: number,
  data: Uint8Array,
  stamp: Stamp,
  first: readonly LogRecord[] = [],
): Promise<void> {
  const { rules } = store.tree;
  if (position + data.length > rules.maxFileSize) throw pathError('EFBIG', pathOf(file));
  if (data.length === 0) return;
  await store.beginWrite(file, position, data.length);
  if (first.length > 0) await store.commit(file, first);
  const { mtime, muid } = stamp;
  const commit = (done: number, { segment, at, length }: Written, inline?: Uint8Array): Promise<void> => {
    const { id, version } = file;
    const offset = position + done;
    return store.commit(file, [
      { type: 'write', id, version, offset, mtime, muid, segment, at, length, inline },
    ]);
  };

  const tail = data.length % store.medium.pages('data').size;
  // The whole pages need a record of their own, which may be all that is left in the log page.
  const room = store.log.inlineRoom(muid) - (tail < data.length ? rules.extentCost(muid, 0) * 3 : 0);
  const inlineBytes = !file.removed && tail <= Math.max(room, rules.inlineLimit) ? tail : 0;
  const paged = data.length - inlineBytes;
  for (let done = 0; done < paged; ) {
    const written = await store.writeData(file, data.subarray(done, paged));
    await commit(done, written);
    done += written.length;
  }
  if (inlineBytes > 0)
    await commit(
      paged,
      { segment: store.log.segments.lost, at: 0, length: inlineBytes },
      data.subarray(paged),
    );
}

/** Copies the first `length` bytes of a file, and keeps its holes. */
export async function copyContent(
  store: Store,
  from: File,
  to: File,
  length: number,
  stamp: Stamp,
): Promise<void> {
  const buffer = new Uint8Array(store.medium.capacity('data'));
  const ranges: { start: number; end: number }[] = [];
  for (const extent of from.extents.overlapping(0, length)) {
    const last = ranges.at(-1);
    if (last?.end === extent.start) last.end = Math.min(endOf(extent), length);
    else ranges.push({ start: extent.start, end: Math.min(endOf(extent), length) });
  }
  for (const { start, end } of ranges) {
    for (let at = start; at < end; at += buffer.length) {
      const piece = buffer.subarray(0, end - at);
      await readContent(store, from, at, piece);
      await writeContent(store, to, at, piece, stamp);
    }
  }
  if (to.size < length) await writeContent(store, to, length - 1, new Uint8Array(1), stamp);
}
