import { TYPE_MASK } from '../../logfs/nodes.js';
import type { Stats } from '../../volume/stats.js';
import type { Volume } from '../../volume/volume.js';

/** The product has broken a promise. */
export class Breach extends Error {}

/** A file has `content`, and a link or a special file has `special`. A folder has neither. */
export interface ModelNode {
  /** The same for all names of one node. */
  readonly identity: number | symbol;
  readonly content?: Buffer;
  /** The type bits of its mode in octal, and then its target or its two numbers. */
  readonly special?: string;
  readonly xattrs: Readonly<Record<string, string>>;
  /** Missing where the layout or the writer keeps none. */
  readonly ctime?: number;
  readonly mode: number;
  readonly appendOnly: boolean;
  readonly uid: string;
  readonly gid: string;
  readonly mtime: number;
}

const COMPARED = ['special', 'mode', 'appendOnly', 'uid', 'gid', 'mtime', 'ctime'] as const;

/** Entries by path. The root's path is empty. */
export type ModelTree = ReadonlyMap<string, ModelNode>;

/** All that a volume holds. */
export interface ModelState {
  readonly tree: ModelTree;
  readonly boot: readonly Buffer[];
}

/** A state that the volume passes through. Without one, there is no volume. */
export interface Step {
  readonly state?: ModelState;
  /** The write that led here from `before`, and may have been cut short. */
  readonly write?: {
    readonly path: string;
    readonly before: Buffer;
    readonly position: number;
    readonly data: Buffer;
  };
}

export function written(before: Buffer, position: number, data: Buffer): Buffer {
  const after = Buffer.alloc(Math.max(before.length, data.length > 0 ? position + data.length : 0));
  before.copy(after);
  data.copy(after, position);
  return after;
}

export function isFolder(node: ModelNode | undefined): boolean {
  return node !== undefined && !node.content && !node.special;
}

export function describeSpecial(typeBits: number, target: string | undefined, major = 0, minor = 0): string {
  return `${typeBits.toString(8)} ${target ?? `${major},${minor}`}`;
}

/** For what release 0.1.0 writes, which has none. */
export function withoutChangeTimes(step: Step): Step {
  if (!step.state) return step;
  const tree = new Map([...step.state.tree].map(([path, node]) => [path, { ...node, ctime: undefined }]));
  return { ...step, state: { ...step.state, tree } };
}

export async function readTree(volume: Volume): Promise<ModelTree> {
  const tree = new Map([['', await readNode(volume, '/', await volume.lstat('/'))]]);
  // A map's iterator also comes to what is added meanwhile.
  for (const [folder, node] of tree) {
    if (!isFolder(node)) continue;
    for (const entry of await volume.readdir(`${folder}/`, { withFileTypes: true })) {
      const path = `${folder}/${entry.name}`;
      tree.set(path, await readNode(volume, path, entry));
    }
  }
  return tree;
}

async function readNode(volume: Volume, path: string, stats: Stats): Promise<ModelNode> {
  const { ino: identity, mode, appendOnly, uid, gid, major, minor } = stats;
  const content = stats.isFile() ? await volume.readFile(path) : undefined;
  const target = stats.isSymbolicLink() ? await volume.readlink(path) : undefined;
  const special =
    content || stats.isDirectory() ? undefined : describeSpecial(mode & TYPE_MASK, target, major, minor);
  const xattrs: Record<string, string> = {};
  for (const name of await volume.llistxattr(path))
    xattrs[name] = (await volume.lgetxattr(path, name)).toString('latin1');
  const keepsChangeTimes = volume.mounted.store.tree.rules.holds.includes('change times');
  const [mtime, ctime] = [stats.mtimeMs / 1000, keepsChangeTimes ? stats.ctimeMs / 1000 : undefined];
  return { identity, content, special, xattrs, mode: mode & 0o7777, appendOnly, uid, gid, mtime, ctime };
}

/** The first way in which `found` is not what `step` allows, in words. */
export function difference({ state, write }: Step, found: ModelState | undefined): string | undefined {
  if (!state || !found) return state === found ? undefined : `there ${found ? 'is a' : 'is no'} volume`;
  for (const path of found.tree.keys()) if (!state.tree.has(path)) return `${path} should not exist`;
  const [ours, theirs] = [new Map<unknown, string>(), new Map<unknown, string>()];
  for (const [path, node] of state.tree) {
    const entry = found.tree.get(path);
    if (!entry) return `${path} is missing`;
    for (const name of COMPARED) {
      if (entry[name] === node[name]) continue;
      if (name !== 'ctime' || (entry.ctime !== undefined && node.ctime !== undefined))
        return `${path || '/'} has the ${name} ${entry[name]}, not ${node[name]}`;
    }
    if (!node.content !== !entry.content) return `${path} is of the wrong type`;
    if (!includesAll(entry.xattrs, node.xattrs) || !includesAll(node.xattrs, entry.xattrs))
      return `${path || '/'} has the wrong extended attributes`;
    if (ours.get(node.identity) !== theirs.get(entry.identity)) return `${path} is linked to the wrong node`;
    ours.set(node.identity, path);
    theirs.set(entry.identity, path);
  }
  const writtenNode = write && state.tree.get(write.path)?.identity;
  for (const [path, { content, identity }] of state.tree) {
    const actual = found.tree.get(path)?.content;
    if (!content || !actual || content.equals(actual)) continue;
    if (!write || identity !== writtenNode || !isCutShort(write, actual))
      return `${path} has the wrong content`;
  }
  const value = state.boot.findIndex((content, index) => !found.boot[index]?.equals(content));
  return value < 0 ? undefined : `part ${value} of the boot partition has the wrong content`;
}

function includesAll(xattrs: ModelNode['xattrs'], others: ModelNode['xattrs']): boolean {
  return Object.keys(others).every((name) => xattrs[name] === others[name]);
}

function isCutShort({ before, position, data }: NonNullable<Step['write']>, actual: Buffer): boolean {
  let length = 0;
  while (length < data.length && actual[position + length] === data[length]) length++;
  return written(before, position, data.subarray(0, length)).equals(actual);
}
