import type { Draft } from '../logfs/drafts.js';
import { pathError } from '../logfs/errors.js';
import { targetOf } from '../logfs/nodes.js';
import {
  type Access,
  accessOf,
  birthOf,
  bytesOf,
  checkSignal,
  type Flags,
  isContent,
  type Mode,
  type NewEntryOptions,
  type Owner,
  type Source,
  type Time,
} from './arguments.js';
import { openHandle } from './handle.js';
import { locateFile } from './paths.js';
import { acceptChunks, inUnits } from './streams.js';
import type { Turns } from './turns.js';

export interface WriteFileOptions {
  readonly encoding?: BufferEncoding | null;
  /** Unlike in Node, it also applies to a file that exists. Without it, such a file keeps its mode. */
  readonly mode?: Mode;
  /** `w` by default. `wx` refuses a file that exists. `a` and `r+` write in place, so a cut can leave a part. */
  readonly flag?: Flags;
  /** Syncs at the end. */
  readonly flush?: boolean;
  readonly signal?: AbortSignal;
  /** These four are set in the same step as the content. */
  readonly mtime?: Time;
  readonly uid?: Owner;
  readonly gid?: Owner;
  readonly xattrs?: NewEntryOptions['xattrs'];
  /** The length of a stream, if it is known, so that one that cannot fit is refused before it is read. */
  readonly size?: number;
  /** A new file takes the name from whatever has it, except a folder. No link is followed or written through. */
  readonly replace?: boolean;
}

/** What only a `writeFile` that replaces the whole file can do. */
const WHOLE_FILE_OPTIONS = ['uid', 'gid', 'xattrs', 'replace'] as const;

export function writeFile(
  turns: Turns,
  path: string,
  data: Source,
  options: WriteFileOptions,
): Promise<void> {
  const flag = options.flag ?? 'w';
  const access = accessOf(flag);
  const { writes, creates, truncates, appends, mustBeNew } = access;
  if (writes && creates && (truncates || (mustBeNew && !appends)))
    return replaceFile(turns, path, data, options, access);
  if (options.mtime !== undefined)
    throw pathError('EINVAL', path, `mtime cannot be set with the flag ${flag}`);
  return writeInPlace(turns, path, data, flag, options);
}

export async function writeInPlace(
  turns: Turns,
  path: string,
  data: Source,
  flags: Flags,
  options: WriteFileOptions,
): Promise<void> {
  const { encoding, mode, flush, signal } = options;
  checkSignal(signal);
  const misplaced = WHOLE_FILE_OPTIONS.find((option) => options[option] !== undefined);
  if (misplaced) throw pathError('EINVAL', path, `${misplaced} cannot be set with the flag ${flags}`);
  const access = accessOf(flags);
  if (!access.writes) throw pathError('EBADF', path, `the flag ${flags} does not allow writing`);
  if (isContent(data)) {
    const bytes = bytesOf(data, encoding);
    return turns.withFile(path, access, mode, async (file, files) => {
      await files.write(file, access.appends ? undefined : 0, bytes, turns.caller);
      if (flush) await files.store.sync();
    });
  }
  acceptChunks(data);
  const handle = await openHandle(turns, path, flags, mode);
  try {
    await handle.writeFile(data, { encoding, signal });
    if (flush) await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Writes under a hidden name and then takes the old file's place, so that a cut leaves one or the other. */
async function replaceFile(
  { mounted, caller }: Turns,
  path: string,
  source: Source,
  options: WriteFileOptions,
  { mustBeNew, follows }: Access,
): Promise<void> {
  const { files, store } = mounted;
  const { replace, signal } = options;
  let draft: Draft | undefined;

  async function begin(size: number): Promise<Draft> {
    const { mode, uid, gid, mtime, xattrs } = birthOf(options);
    const intent = { mode, uid, gid, mtime, xattrs, size, mustBeNew, replace };
    const { folder, name, entry } = locateFile(files, path, caller, {
      mustBeNew,
      follows: follows && !replace,
    });
    if (entry && !replace && targetOf(entry.node) !== undefined)
      throw pathError('ELOOP', path, 'is a symbolic link');
    draft = await files.draft(folder, name, intent, caller);
    return draft;
  }

  async function finish(whole: Draft): Promise<void> {
    checkSignal(signal);
    await files.publish(whole);
    if (options.flush) await store.sync();
  }

  /** The draft is given up before the next call runs, so that it finds its space free. */
  const step = <Result>(work: () => Promise<Result>): Promise<Result> =>
    mounted.run(async () => {
      try {
        checkSignal(signal);
        return await work();
      } catch (error) {
        if (draft) files.abandon(draft);
        throw error;
      }
    });

  if (isContent(source)) {
    const bytes = bytesOf(source, options.encoding);
    return step(async () => {
      const begun = await begin(bytes.length);
      await files.write(begun.file, undefined, bytes, caller);
      await finish(begun);
    });
  }
  acceptChunks(source);
  const begun = await step(() => begin(options.size ?? 0));
  try {
    for await (const bytes of inUnits(source, store.medium.capacity('data'), options)) {
      await step(() => files.write(begun.file, undefined, bytes, caller));
    }
  } catch (error) {
    await files.run(() => files.abandon(begun));
    throw error;
  }
  return step(() => finish(begun));
}
