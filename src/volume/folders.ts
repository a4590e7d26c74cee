import { Random } from '../../hal/random.js';
import type { Birth } from '../logfs/entries.js';
import { pathError } from '../logfs/errors.js';
import type { FileSystem } from '../logfs/file-system.js';
import { type Entry, Folder, type Node, pathOf, targetOf } from '../logfs/nodes.js';
import type { Caller } from '../logfs/permissions.js';
import { birthOf, FOLDER_MODE, type NewEntryOptions } from './arguments.js';
import { locate, namesOf, resolve } from './paths.js';
import { Dirent } from './stats.js';

const TEMPORARY = {
  mode: 0o700,
  length: 6,
  letters: [...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789'],
};

function folderBirth(options: NewEntryOptions): Birth {
  const { mode = FOLDER_MODE, ...birth } = birthOf(options);
  return { ...birth, folder: true, mode };
}

export async function makeFolder(
  files: FileSystem,
  path: string,
  options: NewEntryOptions,
  caller: Caller,
): Promise<undefined> {
  const birth = folderBirth(options);
  const { folder, name, entry } = locate(files, path, caller, false);
  if (entry) throw pathError('EEXIST', path);
  await files.create(folder, name, birth, caller);
}

/** Makes all of a path that is missing, and gives the first folder that it made, if any. */
export async function makeFolders(
  files: FileSystem,
  path: string,
  options: NewEntryOptions,
  caller: Caller,
): Promise<string | undefined> {
  const birth = folderBirth(options);
  const names = namesOf(path);
  let folder: Node = files.root;
  let first: Node | undefined;
  for (const [index, name] of names.entries()) {
    const known: Node | undefined = files.lookup(folder, name, caller)?.node;
    if (!known && !first) files.checkPath(folder, names.slice(index));
    if (known && targetOf(known) !== undefined)
      folder = resolve(files, names.slice(0, index + 1).join('/'), caller);
    else folder = known ?? (await files.create(folder, name, birth, caller));
    if (!known) first ??= folder;
  }
  if (!(folder instanceof Folder)) throw pathError('EEXIST', path);
  return first && pathOf(first);
}

/** The names need only be new, not secret. They follow from the volume's state, so a seed replays a run. */
export async function makeTemporaryFolder(
  files: FileSystem,
  prefix: string,
  caller: Caller,
): Promise<string> {
  if (prefix !== '') namesOf(prefix);
  const random = new Random(files.store.now() + files.store.tree.highestId);
  for (;;) {
    const path =
      prefix + Array.from({ length: TEMPORARY.length }, () => random.pick(TEMPORARY.letters)).join('');
    if (locate(files, path, caller, false).entry) continue;
    await makeFolder(files, path, { mode: TEMPORARY.mode }, caller);
    return path;
  }
}

/** A recursive listing does not follow symbolic links. */
export function listFolder(
  files: FileSystem,
  top: Node,
  options: { readonly recursive?: boolean; readonly withFileTypes?: boolean },
  caller: Caller,
): (string | Dirent)[] {
  const listing: (string | Dirent)[] = [];
  const visit = (folder: Node, parentPath: string, prefix: string): void => {
    for (const entry of files.list(folder, caller).sort((a, b) => (a.name < b.name ? -1 : 1))) {
      listing.push(options.withFileTypes ? new Dirent(entry, files, parentPath) : prefix + entry.name);
      if (options.recursive && entry instanceof Folder) {
        visit(entry, `${folder.parent ? parentPath : ''}/${entry.name}`, `${prefix}${entry.name}/`);
      }
    }
  };
  visit(top, pathOf(top), '');
  return listing;
}

/** The root is refused before anything in it goes. */
export async function removeTree(files: FileSystem, entry: Entry, caller: Caller): Promise<void> {
  if (entry instanceof Folder && entry.parent && entry.childCount > 0) {
    for (const child of files.list(entry, caller)) await removeTree(files, child, caller);
  }
  await files.remove(entry, caller);
}
