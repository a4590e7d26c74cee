import { posix } from 'node:path';
import { LogfsError } from '../../../hal/errors.js';
import { costOf, detailCost, hardLinkCost, xattrsCost } from '../../logfs/costs.js';
import { type Birth, checkBirth, tooDeep } from '../../logfs/entries.js';
import { pathError } from '../../logfs/errors.js';
import { checkName } from '../../logfs/names.js';
import { type Detail, File, Folder, MAX_DEPTH, type Node, typeOf } from '../../logfs/nodes.js';
import type { Store } from '../../logfs/store.js';
import { formatBytes } from '../../util/format-bytes.js';
import type { Files } from '../../volume/files.js';
import { administrator } from '../../volume/mounted.js';
import { namesOf } from '../../volume/paths.js';
import { type AdaptedTree, adaptTree } from './adapt.js';
import type { TreeJobOptions } from './job.js';
import { isDevice, KIND_NAMES } from './kinds.js';
import { bytesOf, placeOf, type SourceEntry, type SourceNode, type SourceTree } from './source-tree.js';

/**
 * Gives the tree as it would be stored at `top`, a path that passes through no link. It refuses one that could not
 * be stored whole: for what the layout cannot hold, for a name, for what is in its way, or for space.
 */
export function checkTreeFits(
  files: Files,
  source: SourceTree,
  top: string,
  options: TreeJobOptions,
): AdaptedTree {
  const { store } = files.mounted;
  const { rules } = store.tree;
  const tree = adaptTree(source, rules, options);
  const caller = administrator({});
  const forecast = store.space.forecast();
  const stored = new Set<SourceNode>();
  const namesLeft = new Map<Node, number>();
  let leastLeft = 0;
  for (const entry of tree.entries) {
    const { node } = entry;
    const path = placeOf(entry, top);
    const name = posix.basename(path);
    const { folder, old } = whatIsAt(store, path);
    if (old && old instanceof Folder !== (node.kind === 'folder')) throw inTheWay(entry, old, path);
    if (!(old instanceof Folder)) checkName(name, rules.maxNameBytes, path);
    if (node.size > rules.maxFileSize) throw pathError('EFBIG', path);
    const birth = birthOf(node);
    checkBirth(store, birth, caller, path);

    const costFor = ({
      uid = old?.uid ?? caller.name,
      gid = old?.gid ?? folder.gid,
    }: Partial<Birth>): number => rules.entryCost({ name, uid, gid, muid: caller.name, mode: 0, mtime: 0 });
    const cost = costFor(birth) + detailCost(birth.special) + xattrsCost(birth.xattrs);
    if (old instanceof Folder) forecast.addMetadata(Math.max(0, cost - costFor({})));
    else if (stored.has(node)) forecast.addEntry(hardLinkCost(name));
    else forecast.addEntry(cost, node.size);
    stored.add(node);
    leastLeft = Math.min(leastLeft, forecast.pagesLeft);
    // What it replaces is freed only afterwards, and only with its last name.
    if (!old || old instanceof Folder) continue;
    const names = (namesLeft.get(old) ?? old.linkCount) - 1;
    if (names > 0) namesLeft.set(old, names);
    else forecast.removeEntry(costOf(old, rules), old instanceof File ? old.extents.holding : undefined);
  }
  if (leastLeft < 0) throw tooLarge(store, tree, -leastLeft);
  if (tree.isHollow)
    throw new LogfsError(
      'ENOSPC',
      `${tree.entries[0].source} is longer than the device: give it as a plain file`,
    );
  return tree;
}

function birthOf({ kind, mode, uid, gid, xattrs, target = '', major = 0, minor = 0 }: SourceNode): Birth {
  let special: Detail | undefined;
  if (kind === 'symlink') special = { type: kind, target };
  else if (isDevice(kind)) special = { type: kind, major, minor };
  else if (kind === 'fifo' || kind === 'socket') special = { type: kind };
  return {
    folder: kind === 'folder',
    mode,
    uid,
    gid,
    special,
    xattrs: xattrs && new Map(Object.entries(xattrs)),
  };
}

/** The entry at a path if there is one, and the last folder on the way there that exists. */
export function whatIsAt({ tree }: Store, path: string): { folder: Folder; old?: Node } {
  const names = namesOf(path);
  if (names.length > MAX_DEPTH) throw tooDeep(path);
  let folder = tree.root;
  let old: Node | undefined = folder;
  for (const name of names) {
    if (!(old instanceof Folder)) return { folder };
    folder = old;
    old = folder.children.get(name)?.node;
  }
  return { folder, old };
}

function inTheWay({ source, path: within, node }: SourceEntry, old: Node, path: string): LogfsError {
  if (node.kind === 'folder')
    return pathError('ENOTDIR', path, `${KIND_NAMES[typeOf(old)]} is in the way of the folder ${source}`);
  if (within) return pathError('EISDIR', path, `a folder is in the way of the file ${source}`);
  const example = posix.join(path, posix.basename(source));
  return new LogfsError('EISDIR', `${path} is a folder: give the copy's own name, such as ${example}`);
}

function tooLarge({ space, medium }: Store, tree: AdaptedTree, lackingPages: number): LogfsError {
  // What is needed is told in the terms of `df`: all that is free, and what is lacking beyond that.
  const free = space.freeBytes;
  const needed = Math.max(bytesOf(tree), free + lackingPages * medium.pages('data').size);
  return new LogfsError(
    'ENOSPC',
    `${tree.entries[0].source} does not fit: it needs ${formatBytes(needed)} (${needed} bytes), ` +
      `and the volume has space for ${formatBytes(free)} (${free} bytes)`,
    { remedy: tree.copiesLinks ? 'keep hard links' : undefined },
  );
}
