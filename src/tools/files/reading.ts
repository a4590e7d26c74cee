import { pathError } from '../../logfs/errors.js';
import { accessOf } from '../../volume/arguments.js';
import type { Files } from '../../volume/files.js';
import { openFile } from '../../volume/open-file.js';
import type { Stats } from '../../volume/stats.js';
import { heeding } from '../heed.js';
import type { TreeJobOptions } from './job.js';
import { walk } from './walk.js';

export interface Stored {
  readonly path: string;
  readonly stats: Stats;
}

export const CHUNK_BYTES: number = 2 ** 20;

/** Awaited before each piece of a job, with the bytes of content in it. */
export type BeforeStep = (bytes: number) => Promise<void>;

/** Reports progress through the files beneath `path`, and stops the job when that is asked for. */
export async function pacing(
  files: Files,
  path: string,
  { signal, onProgress }: TreeJobOptions,
  hardLinks: 'read once' | 'read again',
): Promise<BeforeStep> {
  const heed = heeding(signal);
  if (!onProgress) return () => heed();
  const linked = new Set<number>();
  let [done, total] = [0, 0];
  for await (const { stats } of walk(files, path)) {
    await heed();
    if (!stats.isFile() || linked.has(stats.ino)) continue;
    if (hardLinks === 'read once' && stats.nlink > 1) linked.add(stats.ino);
    total += stats.size;
  }
  return (bytes) => {
    done += bytes;
    onProgress(done, total);
    return heed();
  };
}

const idleBuffers: Buffer[] = [];

/** The content of a file. Each chunk is valid until the next is asked for. */
export async function* chunksOf(
  { turns }: Files,
  path: string,
  beforeChunk?: BeforeStep,
): AsyncGenerator<Buffer> {
  // To make a `FileHandle` takes as long as to read a small file.
  const file = await turns.run((files) => openFile(files, path, accessOf('r'), undefined, turns.caller));
  const { files } = turns.mounted;
  const buffer = idleBuffers.pop() ?? Buffer.allocUnsafe(CHUNK_BYTES);
  try {
    for (let position = 0, bytes = CHUNK_BYTES; bytes === CHUNK_BYTES; position += bytes) {
      bytes = await turns.run(() => files.read(file, position, buffer));
      await beforeChunk?.(bytes);
      if (bytes > 0) yield buffer.subarray(0, bytes);
    }
  } finally {
    idleBuffers.push(buffer);
    await files.run(() => files.close(file));
  }
}

/** In the order of their names. */
export async function xattrsOf(files: Files, path: string): Promise<[name: string, value: Buffer][]> {
  const names = (await files.llistxattr(path)).sort();
  return Promise.all(
    names.map(async (name): Promise<[string, Buffer]> => [name, await files.lgetxattr(path, name)]),
  );
}

/** Remembers what was made of each entry that has other names. */
export class HardLinks<Made> {
  readonly #made = new Map<number, Made>();

  get({ ino }: Stats): Made | undefined {
    return this.#made.get(ino);
  }

  set(stats: Stats, made: Made): void {
    if (hasOtherNames(stats)) this.#made.set(stats.ino, made);
  }
}

export function hasOtherNames(stats: Stats): boolean {
  return stats.nlink > 1 && !stats.isDirectory();
}

export function warnIfStale({ onProblem }: TreeJobOptions, { path, stats }: Stored): void {
  if (stats.mayBeStale) onProblem?.(pathError('EIO', path, 'may not be as it was last written'));
}
