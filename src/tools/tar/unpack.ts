import { LogfsError } from '../../../hal/errors.js';
import { rawBlockSize } from '../../../hal/geometry.js';
import { tooDeep } from '../../logfs/entries.js';
import { MAX_DEPTH } from '../../logfs/nodes.js';
import { formatBytes } from '../../util/format-bytes.js';
import type { Files } from '../../volume/files.js';
import { followLinks } from '../files/follow.js';
import { KIND_NAMES } from '../files/kinds.js';
import {
  listEntries,
  type Origin,
  type SourceNode,
  type SourceOptions,
  type SourceTree,
} from '../files/source-tree.js';
import { storeTree } from '../files/store-tree.js';
import { heeding } from '../heed.js';
import { brokenTar, openInput, type TarSource } from './input.js';
import { impliedFolder, nodeOf } from './member-node.js';
import { type Member, MemberReader } from './members.js';

export interface UnpackTarOptions extends SourceOptions {
  /** What messages call a tar that comes as a stream. */
  readonly name?: string;
}

const MOST_PATH_BYTES = 65_536;
/** A stream that is too large is read on so far, to tell how much space it needs. */
const MOST_MEASURED_BYTES = 4 * 2 ** 30;

/**
 * Unpacks a ustar, GNU or pax archive into the folder `path`, with all that it records. One that is broken or
 * cannot be stored is refused before anything changes.
 */
export async function unpackTar(
  files: Files,
  tar: TarSource,
  path: string,
  options: UnpackTarOptions = {},
): Promise<void> {
  const { geometry } = files.mounted.device.flash;
  const tree = await scanTar(tar, rawBlockSize(geometry) * geometry.blocks, options);
  try {
    await storeTree(files, tree, path, options);
  } finally {
    tree.close?.();
  }
}

/** Lists a tar for a device of `room` bytes. The tree must be closed. */
export async function scanTar(tar: TarSource, room: number, options: UnpackTarOptions): Promise<SourceTree> {
  const { signal, dereference, name = typeof tar === 'string' ? tar : 'the input' } = options;
  const heed = heeding(signal);
  const input = await openInput(tar, name, room, signal);
  try {
    const most = Math.max(2 * room, MOST_MEASURED_BYTES);
    const members = new MemberReader(input, name, (bytes) => {
      if (bytes > most)
        throw new LogfsError('ENOSPC', `${name} does not fit: it is longer than ${formatBytes(most)}`);
    });
    const inside = new TarInside(name);
    for (let member = await members.next(); member; member = await members.next()) {
      await heed();
      if (member.type !== 'V') inside.add(member, () => nodeOf(member, input, name, options));
    }
    const entries = listEntries(inside, { place: '', source: '', separator: '/' }, options).map(
      ({ path, node }) => ({
        source: path ? `${path.slice(1)} in ${name}` : name,
        path,
        node,
      }),
    );
    return { entries, archive: true, dereference, isHollow: input.hasOverflowed, close: () => input.close() };
  } catch (error) {
    input.close();
    // Ctrl-C also ends the program that feeds a pipe, and is then the cause.
    await heed('now');
    throw error;
  }
}

/** The tree that unpacking a tar in order would leave. */
class TarInside implements Origin {
  readonly #name: string;
  readonly #nodes = new Map<string, SourceNode>();
  readonly #folders = new Map<string, string[]>();
  /** The time of each implied folder, which thus does not depend on the order of the entries. */
  #newest = 0;

  constructor(name: string) {
    this.#name = name;
  }

  add({ type, path, linkPath }: Member, describe: () => SourceNode): void {
    const place = this.#placeOf(path);
    const node = type === '1' ? this.#nodes.get(this.#placeOf(linkPath)) : describe();
    if (!node || (type === '1' && node.kind === 'folder'))
      throw brokenTar(this.#name, `${path} is a hard link to ${linkPath}, which is no earlier file in it`);
    if (node.kind !== 'folder' && (place === '' || this.#folders.get(place)?.length))
      throw brokenTar(
        this.#name,
        `${path || 'an entry with no name'} is both a folder and ${KIND_NAMES[node.kind]}`,
      );
    this.#newest = Math.max(this.#newest, node.mtime);
    this.#put(place, node, path);
  }

  nodeAt(place: string): SourceNode {
    const node = this.#nodes.get(place);
    return node && !node.isImplied ? node : impliedFolder(this.#newest);
  }

  namesIn(place: string): string[] {
    return this.#folders.get(place) ?? [];
  }

  follow(place: string): ReturnType<Origin['follow']> {
    const kindAt = (at: string): SourceNode['kind'] | undefined => this.#nodes.get(at)?.kind;
    return followLinks({ kindAt, targetAt: (at) => this.nodeAt(at).target ?? '', rootFor: () => '' }, place);
  }

  #put(place: string, node: SourceNode, path: string): void {
    if (place !== '' && !this.#nodes.has(place)) {
      const slash = place.lastIndexOf('/');
      const folder = place.slice(0, slash);
      if (!this.#nodes.has(folder)) this.#put(folder, impliedFolder(0), path);
      const { kind } = this.nodeAt(folder);
      if (kind !== 'folder') {
        const problem = `${path} in ${this.#name} lies beneath ${folder.slice(1)}, which is ${KIND_NAMES[kind]}`;
        throw new LogfsError('ENOTDIR', problem);
      }
      if (!this.#folders.get(folder)?.push(place.slice(slash + 1)))
        this.#folders.set(folder, [place.slice(slash + 1)]);
    }
    this.#nodes.set(place, node);
  }

  /** A slash at the start means nothing, as to GNU tar. */
  #placeOf(path: string): string {
    if (Buffer.byteLength(path) > MOST_PATH_BYTES)
      throw new LogfsError('ENAMETOOLONG', `a path in ${this.#name} has more than ${MOST_PATH_BYTES} bytes`);
    const names = path.split('/').filter((name) => name !== '' && name !== '.');
    if (names.length > MAX_DEPTH) throw tooDeep(path);
    if (names.includes('..'))
      throw new LogfsError(
        'EINVAL',
        `${path} in ${this.#name} has ".." in it, which could lead out of the target`,
      );
    return names.map((name) => `/${name}`).join('');
  }
}
