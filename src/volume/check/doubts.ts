import { endOf } from '../../logfs/extents.js';
import { type File, fileOf } from '../../logfs/nodes.js';
import type { LogRecord, WriteRecord } from '../../logfs/records.js';
import type { Extent, Segment } from '../../logfs/segments.js';
import type { Store } from '../../logfs/store.js';
import { countFrom } from '../../util/count.js';
import type { ByteRange } from './report.js';

/** Hears a replay, and works out from the records that are left what the lost ones have spoiled. */
export class Doubts {
  /** The entries that records name and do not remove, with the last name that each was given. */
  readonly #named = new Map<number, string | undefined>();
  readonly #made = new Set<number>();
  /** Nodes with hard links. One that was made may have ended with a record that names only a link. */
  readonly #linked = new Set<number>();
  readonly #writes = new Map<Segment, WriteRecord[]>();

  readonly hear = (record: LogRecord): void => {
    const { id } = record;
    if (record.type === 'create') this.#made.add(id);
    if (record.type === 'link') this.#linked.add(record.node);
    if (record.type === 'inherit') this.#linked.add(id).add(record.from);
    if (record.type === 'remove') this.#named.delete(id);
    else this.#named.set(id, ('name' in record ? record.name : undefined) ?? this.#named.get(id));
    if (record.type !== 'write' || record.segment.block?.kind !== 'data') return;
    const writes = this.#writes.get(record.segment) ?? [];
    this.#writes.set(record.segment, writes);
    writes.push(record);
  };

  /** The entries whose creation is lost, or that of their folder. */
  orphans({ tree }: Store): { id: number; name?: string }[] {
    return [...this.#named]
      .filter(([id]) => !tree.entry(id) && !(this.#linked.has(id) && this.#made.has(id)))
      .map(([id, name]) => ({ id, name }));
  }

  /** The ranges of `files` that read well, and yet give bytes that the file may never have held. */
  falseRanges(store: Store, files: readonly File[]): [File, ByteRange][] {
    return [
      ...suspectHoles(store, files),
      ...(store.tree.rules.sharesPages ? [] : this.#reused(store, files)),
    ];
  }

  /** Labels are reused, so if the record that freed a page is lost, the page may now be another file's. */
  #reused({ medium }: Store, files: readonly File[]): [File, ByteRange][] {
    const { size } = medium.pages('data');
    const lastWrites = new Map<Segment, WriteRecord[]>();
    for (const [segment, writes] of this.#writes) {
      const byPage: WriteRecord[] = [];
      for (const write of writes) for (const page of pagesOf(write, size)) byPage[page] = write;
      lastWrites.set(segment, byPage);
    }
    // One reused page shows that the whole block was erased.
    const isReused = (extent: Extent): boolean =>
      pagesOf(extent, size).some((page) => {
        const last = lastWrites.get(extent.segment)?.[page];
        return last && (last.id !== extent.file.id || last.offset - last.at !== extent.start - extent.at);
      });
    return files
      .flatMap((file) => file.extents.all().filter(isReused))
      .map((extent) => [fileOf(extent), { start: extent.start, end: endOf(extent) }]);
  }
}

export function pagesOf({ at, length }: { at: number; length: number }, pageSize: number): number[] {
  const first = Math.floor(at / pageSize);
  return countFrom(first, Math.ceil((at + length) / pageSize) - first);
}

/** A lost write leaves a hole. Lost writes cannot exceed the volume, so the largest holes beyond that are true. */
function suspectHoles({ medium }: Store, files: readonly File[]): [File, ByteRange][] {
  const holes: [File, ByteRange][] = [];
  for (const file of files) {
    let start = 0;
    for (const extent of [...file.extents.all(), { start: file.size, length: 0 }]) {
      if (extent.start > start) holes.push([file, { start, end: extent.start }]);
      start = extent.start + extent.length;
    }
  }
  const lengthOf = ([, { start, end }]: [File, ByteRange]): number => end - start;
  let left = medium.parameters.blocks * medium.capacity('data');
  return holes
    .sort((a, b) => lengthOf(a) - lengthOf(b))
    .filter((hole) => {
      left -= lengthOf(hole);
      return left >= 0;
    });
}
