import type { Changer } from './changer.js';
import { detailCost, hardLinkCost, xattrsCost } from './costs.js';
import { pathError } from './errors.js';
import { checkDetail, checkHolds, checkTime, restate } from './extras.js';
import { checkName, checkOwner, draftName, isDraft } from './names.js';
import {
  type Detail,
  depthOf,
  type Entry,
  type File,
  Folder,
  MAX_DEPTH,
  type Node,
  pathOf,
  SET_GROUP,
  SET_ID_AND_STICKY,
} from './nodes.js';
import {
  type Caller,
  checkMayGive,
  checkMayUnlink,
  checkRights,
  grantedMode,
  isUnchecked,
  SEARCH,
  WRITE,
} from './permissions.js';
import type { LogRecord, RemoveRecord, Stamp, WstatRecord } from './records.js';
import { checkXattrs, inSteps, NO_XATTRS, type Xattrs } from './xattrs.js';

/** What a new node starts as. It belongs to the caller and to its folder's group, unless this says otherwise. */
export interface Birth {
  readonly folder: boolean;
  readonly mode: number;
  /** A node that is given its owner is being restored, and takes nothing from a set-group-ID folder. */
  readonly uid?: string;
  readonly gid?: string;
  readonly mtime?: number;
  /** Only for what is neither a file nor a folder. */
  readonly special?: Detail;
  readonly xattrs?: Xattrs;
  /** An entry that has the name is removed in the same step, unless it is a folder. */
  readonly replace?: boolean;
}

/** A birth that has passed its checks. */
export type SettledBirth = Omit<Birth, 'replace'> & { readonly uid: string; readonly gid: string };

/** Checks that the caller may put an entry of this name in `folder`. */
export function checkPlace({ tree }: Changer, folder: Node, name: string, caller: Caller): Folder {
  const path = pathOf(folder, name);
  if (!(folder instanceof Folder)) throw pathError('ENOTDIR', path);
  if (folder.removed) throw pathError('ENOENT', path);
  checkName(name, tree.rules.maxNameBytes, path);
  checkRights(caller, folder, WRITE | SEARCH, name);
  if (depthOf(folder) >= MAX_DEPTH) throw tooDeep(path);
  return folder;
}

/** The entry that must go for a new one to have its name, if `replace` allows that. */
export function victimAt(folder: Folder, name: string, replace: boolean, caller: Caller): Entry | undefined {
  const victim = folder.children.get(name);
  if (!victim) return undefined;
  if (!replace) throw pathError('EEXIST', pathOf(folder, name));
  if (victim instanceof Folder) throw pathError('EISDIR', pathOf(victim));
  checkMayUnlink(caller, folder, victim);
  return victim;
}

export function tooDeep(path: string): Error {
  return pathError('ENAMETOOLONG', path, `a path may have ${MAX_DEPTH} names at most`);
}

/** The record that gives a node both of its times, if it does not have them already. */
export function touch({ tree }: Changer, node: Node, mtime: number): WstatRecord[] {
  const lags = tree.rules.holds.includes('change times') && node.ctime !== mtime;
  return node.mtime === mtime && !lags ? [] : [{ type: 'wstat', id: node.id, mtime }];
}

/** For before a record with a stamp: one that repeats the node's `mtime` leaves its change time alone. */
export function beforeStamp(store: Changer, node: Node, mtime: number): WstatRecord[] {
  return node.mtime === mtime ? touch(store, node, mtime) : [];
}

export function removal(store: Changer, entry: Entry, stamp: Stamp): LogRecord[] {
  if (entry instanceof Folder && entry.childCount > 0) throw pathError('ENOTEMPTY', pathOf(entry));
  return [
    ...beforeStamp(store, entry.parent as Folder, stamp.mtime),
    { type: 'remove', id: entry.id, ...stamp },
  ];
}

/** For a name that nobody has seen, or that comes straight back. The folder keeps its stamp. */
export function quietRemoval(entry: Entry): RemoveRecord {
  const { mtime, muid } = entry.parent as Folder;
  return { type: 'remove', id: entry.id, mtime, muid };
}

/** A folder that shows as empty can be removed. Writes to its drafts go on, as to any removed file. */
export async function dropDrafts(store: Changer, folder: Entry | undefined): Promise<void> {
  if (!(folder instanceof Folder)) return;
  for (const child of folder.children.values()) if (!isDraft(child)) return;
  for (const draft of [...folder.children.values()]) await store.commit(draft.node, [quietRemoval(draft)]);
}

export async function removeEntry(store: Changer, entry: Entry, caller: Caller): Promise<void> {
  const { parent } = entry;
  if (entry === store.tree.root) throw pathError('EBUSY', '/', 'the root cannot be removed');
  if (!parent) throw pathError('ENOENT', pathOf(entry));
  checkMayUnlink(caller, parent, entry);
  // Short of blocks or not, a remove goes ahead.
  await store.begin();
  await dropDrafts(store, entry);
  await store.commit(entry.node, removal(store, entry, { mtime: store.now(), muid: caller.name }));
}

/** Refuses what the layout cannot hold, or the caller may not make, whoever is to own it. */
export function checkBirth({ tree: { rules } }: Changer, birth: Birth, caller: Caller, path: string): void {
  const { mode, uid, gid, mtime, special, xattrs } = birth;
  for (const owner of [uid, gid]) if (owner !== undefined) checkOwner(owner);
  if (mtime !== undefined) checkTime(mtime, path);
  if (mode & SET_ID_AND_STICKY) checkHolds(rules, 'set-ID and sticky bits', path);
  if (special) checkDetail(rules, special, path);
  if (special && 'major' in special && !isUnchecked(caller))
    throw pathError('EPERM', path, 'only the administrator may make a device');
  if (xattrs) checkXattrs(rules, xattrs, { isSpecial: special !== undefined }, caller, path);
}

/** Gives a birth its owners, and what it inherits from a set-group-ID folder. */
export function settleBirth(
  store: Changer,
  parent: Folder,
  name: string,
  birth: Birth,
  caller: Caller,
): SettledBirth {
  const path = pathOf(parent, name);
  checkBirth(store, birth, caller, path);
  const inherits = (parent.mode & SET_GROUP) !== 0 && birth.uid === undefined;
  const { uid = caller.name, gid = parent.gid } = inherits ? {} : birth;
  checkMayGive(caller, { uid, gid: gid === parent.gid ? undefined : gid }, path);
  for (const owner of [uid, gid]) checkOwner(owner);
  const mode = birth.folder && inherits ? birth.mode | SET_GROUP : grantedMode(caller, birth.mode, gid);
  const { folder, mtime, special, xattrs } = birth;
  return { folder, mode, uid, gid, mtime, special, xattrs };
}

export function createEntry(
  store: Changer,
  folder: Node,
  name: string,
  birth: Birth,
  caller: Caller,
): Promise<Node> {
  const parent = checkPlace(store, folder, name, caller);
  const victim = victimAt(parent, name, birth.replace ?? false, caller);
  return create(store, parent, name, settleBirth(store, parent, name, birth, caller), caller, { victim });
}

/** `name` is the one that it is meant to have in the end, and `bytes` its length if that is known. */
export async function createHidden(
  store: Changer,
  parent: Folder,
  name: string,
  birth: SettledBirth,
  bytes: number,
  caller: Caller,
): Promise<File> {
  return (await create(store, parent, name, birth, caller, { hidden: true, bytes })) as File;
}

async function create(
  store: Changer,
  parent: Folder,
  finalName: string,
  birth: SettledBirth,
  caller: Caller,
  { victim, hidden = false, bytes = 0 }: { victim?: Entry; hidden?: boolean; bytes?: number },
): Promise<Node> {
  const { tree } = store;
  const { folder, mode, uid, gid, special: detail, xattrs = NO_XATTRS } = birth;
  if (bytes > tree.rules.maxFileSize) throw pathError('EFBIG', pathOf(parent, finalName));
  const longest = hidden ? draftName(2 ** 32, finalName) : finalName;
  const cost = tree.rules.entryCost({ name: longest, mode, uid, gid, muid: caller.name, mtime: 0 });
  await store.beginGrowth(parent, bytes, cost + detailCost(detail) + xattrsCost(xattrs), finalName);
  const id = await store.newId();
  const name = hidden ? draftName(id, finalName) : finalName;
  const now = store.now();
  const fields = {
    mode: tree.modeAtBirth(parent, folder, mode) === mode ? undefined : mode,
    mtime: birth.mtime,
  };
  const steps = inSteps(xattrs, detailCost(detail));
  const records = victim ? removal(store, victim, { mtime: now, muid: caller.name }) : [];
  records.push({
    type: 'create',
    id,
    parent: parent.id,
    folder,
    name,
    mode,
    uid,
    gid,
    mtime: now,
    version: 0,
    detail,
  });
  records.push(...restate(tree.rules, { id, mode, mtime: now, ctime: now }, fields, now));
  if (steps[0].length > 0) records.push({ type: 'xattr', id, ctime: now, changes: steps[0] });
  if (!hidden && !victim) records.push(...touch(store, parent, now));
  await store.commit(parent, records);
  const node = tree.get(id) as Node;
  if (hidden) node.shownAs = finalName;
  for (const changes of steps.slice(1)) {
    await store.begin();
    await store.commit(node, [{ type: 'xattr', id, ctime: now, changes }]);
  }
  return node;
}

/** Gives `node` one more name. */
export async function linkEntry(
  store: Changer,
  node: Node,
  { folder, name, replace }: { folder: Node; name: string; replace: boolean },
  caller: Caller,
): Promise<void> {
  const parent = checkPlace(store, folder, name, caller);
  const victim = victimAt(parent, name, replace, caller);
  checkHolds(store.tree.rules, 'hard links', pathOf(parent, name));
  if (node instanceof Folder) throw pathError('EPERM', pathOf(node), 'a folder cannot have a second name');
  if (node.removed) throw pathError('ENOENT', pathOf(node));
  if (victim?.node === node) return;
  await store.beginGrowth(parent, 0, hardLinkCost(name), name);
  const id = await store.newId();
  const mtime = store.now();
  await store.commit(node, [
    ...(victim ? removal(store, victim, { mtime, muid: caller.name }) : []),
    { type: 'link', id, parent: parent.id, node: node.id, name, mtime },
  ]);
}
