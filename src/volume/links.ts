import { FILE_MODE } from '../logfs/drafts.js';
import { pathError } from '../logfs/errors.js';
import type { FileSystem } from '../logfs/file-system.js';
import { type Detail, type Entry, type Node, PERMISSIONS, targetOf } from '../logfs/nodes.js';
import type { Caller } from '../logfs/permissions.js';
import { birthOf, type NewEntryOptions } from './arguments.js';
import { locateNew } from './paths.js';

export interface SymlinkOptions extends NewEntryOptions {
  /** It takes the name from whatever has it, except a folder, in one step. */
  readonly replace?: boolean;
}

export interface NodeOptions extends SymlinkOptions {
  readonly type: 'character' | 'block' | 'fifo' | 'socket';
  /** A device needs both. */
  readonly major?: number;
  readonly minor?: number;
}

async function makeSpecial(
  files: FileSystem,
  path: string,
  special: Detail,
  { replace = false, ...options }: SymlinkOptions,
  caller: Caller,
): Promise<void> {
  const { mode = special.type === 'symlink' ? PERMISSIONS : FILE_MODE, ...birth } = birthOf(options);
  const { folder, name } = locateNew(files, path, caller, replace);
  await files.create(folder, name, { ...birth, folder: false, mode, special, replace }, caller);
}

export function makeSymlink(
  files: FileSystem,
  target: string,
  path: string,
  options: SymlinkOptions,
  caller: Caller,
): Promise<void> {
  return makeSpecial(files, path, { type: 'symlink', target }, options, caller);
}

export function makeNode(
  files: FileSystem,
  path: string,
  options: NodeOptions,
  caller: Caller,
): Promise<void> {
  const { type, major = Number.NaN, minor = Number.NaN } = { ...options };
  if (type === 'character' || type === 'block')
    return makeSpecial(files, path, { type, major, minor }, options, caller);
  if (type === 'fifo' || type === 'socket') return makeSpecial(files, path, { type }, options, caller);
  throw pathError('EINVAL', path, `the type is character, block, fifo or socket, not ${type}`);
}

export function makeHardLink(
  files: FileSystem,
  node: Node,
  path: string,
  replace: boolean,
  caller: Caller,
): Promise<void> {
  const { folder, name } = locateNew(files, path, caller, replace);
  return files.link(node, folder, name, caller, replace);
}

export function readTarget(files: FileSystem, entry: Entry, path: string): string {
  const target = targetOf(entry.node);
  if (target === undefined) throw pathError('EINVAL', path, 'not a symbolic link');
  files.checkTrusted(entry);
  return target;
}
