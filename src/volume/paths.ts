import { LogfsError } from '../../hal/errors.js';
import { pathError } from '../logfs/errors.js';
import type { FileSystem } from '../logfs/file-system.js';
import { type Entry, Folder, type Node, targetOf } from '../logfs/nodes.js';
import type { Caller } from '../logfs/permissions.js';

/** The most symbolic links that one path may lead through, as on Linux. */
const MOST_LINKS = 40;

/** The names in a path. Every path starts at the root, and extra slashes mean nothing. */
export function namesOf(path: string): string[] {
  if (typeof path !== 'string') throw new LogfsError('EINVAL', `a path is a string, not ${typeof path}`);
  if (path === '') throw pathError('ENOENT', "''");
  const names: string[] = [];
  for (let start = 0, end = 0; start < path.length; start = end + 1) {
    end = path.indexOf('/', start);
    if (end < 0) end = path.length;
    const name = path.slice(start, end);
    if (name !== '' && name !== '.') names.push(name);
  }
  return names;
}

/** A path that ends in `/` or `/.` can only be that of a folder. */
export function needsFolder(path: string): boolean {
  return path.endsWith('/') || path.endsWith('/.');
}

/** For a call that removes or renames: `a/b/..` must not be a way to delete `a`. */
export function checkEndsInName(path: string): void {
  const last = path.split('/').findLast((name) => name !== '');
  if (last === '.' || last === '..') throw pathError('EINVAL', path, 'the path must end in a name');
}

/** Where a path leads, whether or not something is there. */
export interface Destination {
  readonly folder: Node;
  readonly name: string;
  readonly entry?: Entry;
  /** The path ends in a slash, or the target of the link that it ends in. */
  readonly mustBeFolder: boolean;
}

/** Links resolve inside the volume, as after `chroot`. One at the end is followed only if `follows` says so. */
export function locate(files: FileSystem, path: string, caller: Caller, follows: boolean): Destination {
  const ahead = namesOf(path).reverse();
  let mustBeFolder = needsFolder(path);
  let folder: Node = files.root;
  for (let links = 0; ; ) {
    const name = ahead.pop();
    if (name === undefined) return { folder, name: '.', entry: folder, mustBeFolder };
    const entry = files.lookup(folder, name, caller);
    const isLast = ahead.length === 0;
    const target = entry && (follows || !isLast) ? targetOf(entry.node) : undefined;
    if (entry && target !== undefined) {
      if (++links > MOST_LINKS) throw pathError('ELOOP', path);
      files.checkTrusted(entry);
      if (target.startsWith('/')) folder = files.root;
      mustBeFolder ||= isLast && needsFolder(target);
      ahead.push(...namesOf(target).reverse());
    } else if (isLast) return { folder, name, entry, mustBeFolder };
    else if (entry) folder = entry.node;
    else throw pathError('ENOENT', path);
  }
}

/** The entry at a path, which must exist. */
export function resolveEntry(files: FileSystem, path: string, caller: Caller, follows: boolean): Entry {
  const { entry, mustBeFolder } = locate(files, path, caller, follows);
  if (!entry) throw pathError('ENOENT', path);
  if (mustBeFolder && !(entry instanceof Folder)) throw pathError('ENOTDIR', path);
  return entry;
}

/** The node that a path leads to, through any links. */
export function resolve(files: FileSystem, path: string, caller: Caller): Node {
  return resolveEntry(files, path, caller, true).node;
}

/** For a file that is created if it is missing. */
export function locateFile(
  files: FileSystem,
  path: string,
  caller: Caller,
  { follows, mustBeNew }: { follows: boolean; mustBeNew: boolean },
): Destination {
  const destination = locate(files, path, caller, follows && !mustBeNew);
  if (destination.mustBeFolder) throw pathError('EISDIR', path);
  if (destination.entry && mustBeNew) throw pathError('EEXIST', path);
  if (destination.entry instanceof Folder) throw pathError('EISDIR', path);
  return destination;
}

/** For a new link or special file. */
export function locateNew(files: FileSystem, path: string, caller: Caller, replace: boolean): Destination {
  const destination = locate(files, path, caller, false);
  const { entry, mustBeFolder } = destination;
  if (entry && !replace) throw pathError('EEXIST', path);
  if (entry instanceof Folder) throw pathError('EISDIR', path);
  if (mustBeFolder) throw pathError(entry ? 'ENOTDIR' : 'ENOENT', path);
  return destination;
}
