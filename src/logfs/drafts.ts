import { assert } from '../util/assert.js';
import { copyContent } from './contents.js';
import { xattrsCost } from './costs.js';
import {
  checkBirth,
  checkPlace,
  createHidden,
  quietRemoval,
  removal,
  type SettledBirth,
  settleBirth,
  touch,
  victimAt,
} from './entries.js';
import { pathError } from './errors.js';
import { restate } from './extras.js';
import { isDraft } from './names.js';
import { APPEND_ONLY, current, type Entry, EXCLUSIVE, File, Folder, type Node, pathOf } from './nodes.js';
import {
  type Caller,
  checkMayGive,
  checkMayShorten,
  checkNotExclusive,
  checkOwnership,
  checkRights,
  grantedMode,
  unprivilegedMode,
  WRITE,
} from './permissions.js';
import type { LogRecord } from './records.js';
import type { Store } from './store.js';
import { checkXattrs, dropCapabilities, inSteps, NO_XATTRS, type Xattrs } from './xattrs.js';

/** What a draft is meant to be. What is missing is as in the file that it replaces. */
export interface Intent {
  readonly mode?: number;
  readonly uid?: string;
  readonly gid?: string;
  readonly mtime?: number;
  readonly xattrs?: Xattrs;
  /** 0 where it is not known. */
  readonly size: number;
  readonly mustBeNew?: boolean;
  /** It is a new file that takes only the name: other names of what had it, and its handles, stay as they are. */
  readonly replace?: boolean;
}

type Ownership = Pick<SettledBirth, 'mode' | 'uid' | 'gid'>;

export const FILE_MODE = 0o644;

/**
 * New content for a name, in a hidden file until it is whole. Other calls may come between its writes, and act
 * on it as they would on a file that is open: it follows a rename, keeps a `chmod`, and goes with a remove.
 */
export class Draft {
  readonly file: File;
  readonly #store: Store;
  readonly #name: string;
  readonly #intent: Intent;
  readonly #caller: Caller;
  /** The file that had the name at the start, and how it was then. */
  readonly #old?: Ownership & { readonly file: File };
  #ended = false;

  private constructor(store: Store, file: File, name: string, intent: Intent, caller: Caller, old?: File) {
    this.file = file;
    this.#store = store;
    this.#name = name;
    this.#intent = intent;
    this.#caller = caller;
    this.#old = old && { file: old, mode: old.mode, uid: old.uid, gid: old.gid };
    file.opens++;
  }

  static async begin(
    store: Store,
    folder: Node,
    name: string,
    intent: Intent,
    caller: Caller,
  ): Promise<Draft> {
    const { old } = findOld(store, folder, name, intent, caller);
    const parent = folder as Folder;
    const { mode = FILE_MODE, uid, gid, mtime, xattrs } = intent;
    checkBirth(store, { folder: false, mode, uid, gid, mtime, xattrs }, caller, pathOf(parent, name));
    const birth = old
      ? { folder: false, ...ownershipAfter(old, intent, caller) }
      : settleBirth(store, parent, name, { folder: false, mode, uid, gid }, caller);
    const file = await createHidden(store, parent, name, birth, intent.size, caller);
    return new Draft(store, file, name, intent, caller, old);
  }

  /** Puts it in its place in one step. After an error it still needs its `end`. */
  async publish(): Promise<void> {
    assert(!this.#ended, 'a draft is published once, unless it is given up');
    const [store, caller, intent] = [this.#store, this.#caller, this.#intent];
    const { parent } = this.file;
    const found = !this.#old && parent ? findOld(store, parent, this.#name, intent, caller) : {};
    const old = this.#old ? current(this.#old.file) : found.old;
    if (old) checkMayShorten(caller, old);
    if (old ? old.removed : !parent) return this.#followRemoval(old);
    const canMove = parent && (store.tree.rules.movesAndCuts || !old || old.parent === parent);
    if (canMove) await this.#publish(this.file, old, found.victim);
    else await this.#publishCopy(old as File);
    this.end();
  }

  /** Gives it up, unless it has been published. Its space is free for the next change. */
  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    this.file.opens--;
    if (isDraft(this.file) && this.file.parent) this.#store.abandoned.add(this.file);
    this.#store.tree.forgetIfUnused(this.file);
  }

  async #publish(file: File, old: File | undefined, victim?: Entry): Promise<void> {
    const store = this.#store;
    const { xattrs = NO_XATTRS, mtime } = this.#intent;
    const wanted = old ? ownershipAfter(old, this.#intent, this.#caller, this.#old) : file;
    const { mode, uid, gid } = wanted;
    if (mode !== file.mode || uid !== file.uid || gid !== file.gid) {
      await store.begin();
      await store.commit(file, [{ type: 'wstat', id: file.id, mode, uid, gid }]);
    }
    for (const changes of xattrs.size > 0 ? inSteps(xattrs, 0) : []) {
      await store.beginGrowth(file, 0, xattrsCost(changes as [string, Uint8Array][]));
      await store.commit(file, [{ type: 'xattr', id: file.id, ctime: store.now(), changes }]);
    }
    await store.begin();
    const place = old ?? { parent: file.parent, name: this.#name };
    await takePlace(store, file, { place, old, victim, mtime }, this.#caller);
  }

  /** The file has moved to where no record can take its draft. */
  #publishCopy(old: File): Promise<void> {
    const [named] = old.parent ? [old] : (old.hardLinks ?? []);
    const stamp = { mtime: this.#store.now(), muid: this.#caller.name };
    const copy = {
      from: this.file,
      parent: named.parent as Folder,
      name: named.name,
      length: this.file.size,
    };
    return withCopy(this.#store, copy, old, stamp, this.#caller, (file) => this.#publish(file, old));
  }

  /** Only handles can still reach the file, and they get the new content. */
  async #followRemoval(old: File | undefined): Promise<void> {
    const { file } = this;
    if (old && old.opens > 0) {
      if (file.parent) await this.#store.begin();
      if (file.parent) await this.#store.commit(file, [quietRemoval(file)]);
      const { mode, uid, gid } = ownershipAfter(old, this.#intent, this.#caller, this.#old);
      await this.#store.commit(file, [{ type: 'wstat', id: file.id, name: old.name, mode, uid, gid }]);
      file.shownAs = undefined;
      handOver(this.#store, old, file);
    }
    this.end();
  }
}

/** What has the name now: a file that gets the new content, or an entry that must go. */
function findOld(
  store: Store,
  folder: Node,
  name: string,
  intent: Intent,
  caller: Caller,
): { old?: File; victim?: Entry } {
  const there = folder instanceof Folder ? folder.children.get(name) : undefined;
  if (!there || isDraft(there) || intent.replace || intent.mustBeNew) {
    const parent = checkPlace(store, folder, name, caller);
    return { victim: victimAt(parent, name, !intent.mustBeNew, caller) };
  }
  const old = there.node;
  const path = pathOf(there);
  if (!(old instanceof File)) throw pathError(old instanceof Folder ? 'EISDIR' : 'ENXIO', path);
  checkRights(caller, old, WRITE);
  checkMayShorten(caller, old);
  checkNotExclusive(caller, old);
  const { mode = old.mode, uid = old.uid, gid = old.gid, mtime, xattrs } = intent;
  if (withFlagsOf(old, mode) !== old.mode || uid !== old.uid || gid !== old.gid || mtime !== undefined)
    checkOwnership(caller, old);
  checkMayGive(
    caller,
    { uid: uid === old.uid ? undefined : uid, gid: gid === old.gid ? undefined : gid },
    path,
  );
  if (xattrs) checkXattrs(store.tree.rules, xattrs, { has: old.xattrs, isSpecial: false }, caller, path);
  return { old };
}

/** A mode that comes with new content leaves the append-only and exclusive flags alone. */
function withFlagsOf(old: File, mode: number): number {
  return mode | (old.mode & (APPEND_ONLY | EXCLUSIVE));
}

/** What was changed since the file was `seen` is the later wish, and outranks the intent. */
function ownershipAfter(old: File, intent: Intent, caller: Caller, seen: Ownership = old): Ownership {
  const wished = <Field extends keyof Ownership>(field: Field): Intent[Field] | undefined =>
    old[field] === seen[field] ? intent[field] : undefined;
  const [uid, gid, mode] = [wished('uid') ?? old.uid, wished('gid') ?? old.gid, wished('mode')];
  if (mode !== undefined) return { uid, gid, mode: grantedMode(caller, withFlagsOf(old, mode), gid) };
  const keepsPrivileges = caller.administrator && uid === old.uid && gid === old.gid;
  return { uid, gid, mode: keepsPrivileges ? old.mode : unprivilegedMode(caller, old) };
}

/** Copies the start of a file to a hidden one, for `publish` to put in place. If either fails, the copy goes. */
export async function withCopy(
  store: Store,
  { from, parent, name, length }: { from: File; parent: Folder; name: string; length: number },
  { mode, uid, gid }: Ownership,
  stamp: { mtime: number; muid: string },
  caller: Caller,
  publish: (copy: File) => Promise<void>,
): Promise<void> {
  const copy = await createHidden(store, parent, name, { folder: false, mode, uid, gid }, 0, caller);
  try {
    await copyContent(store, from, copy, length, stamp);
    await publish(copy);
  } catch (error) {
    store.abandoned.add(copy);
    throw error;
  }
}

interface Succession {
  /** Without a folder, the file is to have only the hard links of `old`. */
  readonly place: { readonly parent?: Folder; readonly name: string };
  /** The file that it stands in for. Its hard links, extended attributes and handles go on with the new one. */
  readonly old?: File;
  /** Another entry that has the name. */
  readonly victim?: Entry;
  readonly mtime?: number;
}

/** Gives a hidden file its name, and removes what it replaces, in one step. */
export async function takePlace(
  store: Store,
  file: File,
  { place: { parent, name }, old, victim, mtime }: Succession,
  caller: Caller,
): Promise<void> {
  const now = store.now();
  const stamp = { mtime: now, muid: caller.name };
  const records: LogRecord[] = [];
  if (old?.hardLinks || old?.xattrs)
    records.push(...dropCapabilities(old, now), { type: 'inherit', id: file.id, from: old.id });
  // New content under the same name is no change to the folder.
  if (old?.parent)
    records.push(
      ...(old.parent === parent && old.name === name ? [quietRemoval(old)] : removal(store, old, stamp)),
    );
  if (victim) records.push(...removal(store, victim, stamp));
  else if (parent && old?.parent !== parent) records.push(...touch(store, parent, now));
  const { id, mode } = file;
  if (parent) {
    const fields = { parent: parent === file.parent ? undefined : parent.id, name, mtime: mtime ?? now };
    records.push(...restate(store.tree.rules, file, fields, now));
  } else {
    records.push(quietRemoval(file), { type: 'wstat', id, mtime: now });
    records.push(...restate(store.tree.rules, { id, mode, mtime: now, ctime: now }, { mtime }, now));
  }
  await store.commit(file, records);
  file.shownAs = undefined;
  if (old) handOver(store, old, file);
}

function handOver({ tree }: Store, old: File, file: File): void {
  file.opens += old.opens;
  file.revision += old.revision;
  old.opens = 0;
  old.lineage ??= { latest: file };
  old.lineage.latest = file;
  file.lineage = old.lineage;
  tree.forgetIfUnused(old);
}
