import {
  chmodSync,
  closeSync,
  ftruncateSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, posix, sep } from 'node:path';
import { LogfsError } from '../../../hal/errors.js';
import { TYPE_MASK } from '../../logfs/nodes.js';
import type { Files } from '../../volume/files.js';
import { HostAttributes } from './host-attributes.js';
import { HostOutput, inTheWay, isStream, obstacleOf, writeChunks } from './host-output.js';
import { Losses, type TreeJobOptions } from './job.js';
import { KIND_NAMES, kindOf } from './kinds.js';
import { directPath } from './paths.js';
import {
  type BeforeStep,
  CHUNK_BYTES,
  chunksOf,
  HardLinks,
  pacing,
  type Stored,
  warnIfStale,
} from './reading.js';
import { walk } from './walk.js';

/** On Windows these would lead out of the folder, or to a file's hidden stream. */
const NOT_IN_A_NAME = sep === '/' ? /\// : /[\\/:]|^[. ]+$/;
const ZEROS = Buffer.alloc(CHUNK_BYTES);

export interface CopyOutOptions extends TreeJobOptions {
  /** Also keeps owners, hard links, set-ID and sticky bits, and extended attributes. Some of that needs root. */
  readonly archive?: boolean;
  /** The file that holds the volume. It is never replaced. */
  readonly image?: string;
}

/**
 * Copies an entry or a tree to this computer, where `target` is the copy's own name. A link at `path` itself is
 * followed, unless `archive` keeps it. Of a tree it copies what it can, and then rejects.
 */
export async function copyOut(
  files: Files,
  path: string,
  target: string,
  options: CopyOutOptions = {},
): Promise<void> {
  const { archive } = options;
  const top = await (archive && !path.endsWith('/') ? directPath(files, path) : files.realpath(path));
  const stats = await files.lstat(top);
  const pace = await pacing(files, top, options, archive ? 'read once' : 'read again');
  const losses = new Losses(options);
  const extraction = new Extraction(files, options, pace, losses);
  await (stats.isDirectory()
    ? extraction.tree({ path: top, stats }, target)
    : extraction.one({ path: top, stats }, target));
  losses.failIfAny('could not be copied; the rest were');
}

/** Beneath its target it goes only through folders that it has made, or has seen to be no links. */
class Extraction {
  readonly #files: Files;
  readonly #options: CopyOutOptions;
  readonly #pace: BeforeStep;
  readonly #losses: Losses;
  readonly #output: HostOutput;
  readonly #attributes: HostAttributes;
  readonly #links = new HardLinks<string>();

  constructor(files: Files, options: CopyOutOptions, pace: BeforeStep, losses: Losses) {
    this.#files = files;
    this.#options = options;
    this.#pace = pace;
    this.#losses = losses;
    this.#output = new HostOutput(options.image);
    this.#attributes = new HostAttributes(files, options, losses);
  }

  async one(entry: Stored, target: string): Promise<void> {
    if (lstatSync(target, { throwIfNoEntry: false })?.isDirectory() || target.endsWith(sep)) {
      const example = posix.join(target, posix.basename(entry.path));
      throw new LogfsError('EISDIR', `${target} is a folder: give the copy's own name, such as ${example}`);
    }
    if (!entry.stats.isFile() || !isStream(target)) return this.#leaf(entry, target);
    warnIfStale(this.#options, entry);
    await writeChunks(target, 'w', chunksOf(this.#files, entry.path, this.#pace));
  }

  async tree(top: Stored, target: string): Promise<void> {
    const existed = statSync(target, { throwIfNoEntry: false })?.isDirectory();
    if (!existed) this.#folder(top, target);
    /** By depth. A folder that could not be made has none, which has been said. */
    const prefixes: (string | undefined)[] = [target.endsWith(sep) ? target : target + sep];
    const folders: [Stored, string][] =
      existed && !this.#options.archive ? [] : [[top, prefixes[0] as string]];
    const spellings = new Map<string, string>();
    for await (const entry of walk(this.#files, top.path)) {
      const { path, name, depth, stats } = entry;
      await this.#pace(0);
      if (depth === 0) continue;
      const prefix = prefixes[depth - 1];
      prefixes[depth] = undefined;
      if (prefix === undefined) continue;
      await this.#losses.attempt(() => {
        if (NOT_IN_A_NAME.test(name))
          throw new LogfsError('EINVAL', `no file here can have the name of ${path}`);
        const place = prefix + name;
        checkDistinct(spellings, place, entry);
        if (!stats.isDirectory()) return this.#leaf(entry, place);
        this.#folder(entry, place);
        prefixes[depth] = place + sep;
        return void folders.push([entry, place]);
      });
    }
    // Last and from the inside out: a new entry changes a folder's time, and a mode may forbid one.
    for (const [folder, place] of folders.reverse())
      await this.#losses.attempt(() => this.#attributes.apply(folder, place));
  }

  #folder(folder: Stored, place: string): void {
    warnIfStale(this.#options, folder);
    const there = lstatSync(place, { throwIfNoEntry: false });
    if (!there) mkdirSync(place, 0o700 | (folder.stats.mode & 0o777));
    else if (!there.isDirectory()) throw inTheWay(place, obstacleOf(there), folder.path);
    else if ((there.mode & 0o700) !== 0o700) chmodSync(place, there.mode | 0o700);
  }

  async #leaf(entry: Stored, place: string): Promise<void> {
    const { path, stats } = entry;
    const first = this.#links.get(stats);
    await this.#output.place(place, { path, kind: kindOf(stats) }, async (draft) => {
      if (first) return linkSync(first, draft);
      if (stats.isFile()) return this.#file(entry, draft);
      await this.#special(entry, draft);
      await this.#attributes.apply(entry, draft);
    });
    if (this.#options.archive && !first) this.#links.set(stats, place);
    warnIfStale(this.#options, entry);
  }

  async #special({ path, stats }: Stored, place: string): Promise<void> {
    if (stats.isSymbolicLink()) return symlinkSync(await this.#files.readlink(path), place);
    const calls = await this.#attributes.calls(`${path} is ${KIND_NAMES[kindOf(stats)]}, which`);
    calls.mknod(place, (stats.mode & TYPE_MASK) | 0o600, stats.major, stats.minor);
  }

  async #file(entry: Stored, place: string): Promise<void> {
    const descriptor = openSync(place, 'wx', 0o600);
    try {
      let position = 0;
      let written = 0;
      for await (const chunk of chunksOf(this.#files, entry.path, this.#pace)) {
        const isHole = chunk.equals(ZEROS);
        for (let at = 0; !isHole && at < chunk.length; written = position + at) {
          at += writeSync(descriptor, chunk, at, chunk.length - at, position + at);
        }
        position += chunk.length;
      }
      if (written < position) ftruncateSync(descriptor, position);
      await this.#attributes.apply(entry, place, descriptor);
    } finally {
      closeSync(descriptor);
    }
  }
}

/** Where this computer ignores case or the form of accents, two names of a volume may be one file. */
function checkDistinct(spellings: Map<string, string>, place: string, { path }: Stored): void {
  const key = place.normalize().toLowerCase();
  const earlier = spellings.get(key);
  if (!earlier) return void spellings.set(key, place);
  const [one, other] = [earlier, place].map((name) =>
    lstatSync(name, { bigint: true, throwIfNoEntry: false }),
  );
  const isSame = one && other && one.dev === other.dev && one.ino === other.ino;
  // Hard links that an earlier copy left are one file too, but the folder lists both.
  const isListed = (name: string): boolean => readdirSync(dirname(name)).includes(basename(name));
  if (isSame && !(isListed(earlier) && isListed(place)))
    throw inTheWay(place, `the same here as ${earlier}`, path);
}
