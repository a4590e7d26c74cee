import { CallQueue } from '../media/halt.js';
import { assert } from '../util/assert.js';
import { type Change, changeEntry } from './change.js';
import { copyContent, readContent, writeContent } from './contents.js';
import { Draft, type Intent } from './drafts.js';
import { type Birth, beforeStamp, createEntry, linkEntry, removeEntry, tooDeep } from './entries.js';
import { pathError } from './errors.js';
import { restate } from './extras.js';
import { checkName, isDraft } from './names.js';
import { current, depthOf, type Entry, type File, Folder, MAX_DEPTH, type Node, pathOf } from './nodes.js';
import {
  type Caller,
  checkNotExclusive,
  checkRights,
  mustAppend,
  READ,
  SEARCH,
  unprivilegedMode,
  WRITE,
} from './permissions.js';
import type { Store } from './store.js';
import { changeXattr, dropCapabilities, getXattr, listXattrs, type XattrConditions } from './xattrs.js';

/**
 * The operations on entries, with their permissions. None follows a symbolic link. A call and the look-ups
 * that lead to it make one turn of `run`, so that nothing changes between them.
 */
export class FileSystem {
  readonly store: Store;
  readonly root: Folder;
  /** Whether files that a lost log page may have changed can be read. */
  readonly #offersStale: boolean;
  readonly #queue: CallQueue;
  #inTurn = false;

  constructor(store: Store, offersStale: boolean) {
    this.store = store;
    this.root = store.tree.root;
    this.#offersStale = offersStale;
    this.#queue = new CallQueue(store.medium.flash);
  }

  /** Runs `work` alone, after all that was asked for before. */
  run<Result>(work: () => Promise<Result> | Result): Promise<Result> {
    return this.#queue.run(async () => {
      this.#inTurn = true;
      try {
        return await work();
      } finally {
        this.#inTurn = false;
      }
    });
  }

  lookup(folder: Node, name: string, caller: Caller): Entry | undefined {
    if (!(folder instanceof Folder)) throw pathError('ENOTDIR', pathOf(folder));
    checkRights(caller, folder, SEARCH, name);
    const entry =
      name === '..' ? (folder.parent ?? folder) : name === '.' ? folder : folder.children.get(name);
    return entry && !isDraft(entry) ? entry : undefined;
  }

  list(folder: Node, caller: Caller): Entry[] {
    if (!(folder instanceof Folder)) throw pathError('ENOTDIR', pathOf(folder));
    checkRights(caller, folder, READ);
    return [...folder.children.values()].filter((entry) => !isDraft(entry));
  }

  async create(folder: Node, name: string, birth: Birth, caller: Caller): Promise<Node> {
    this.#assertInTurn();
    return createEntry(this.store, folder, name, birth, caller);
  }

  /** With `replace`, an entry that has the name is removed in the same step, unless it is a folder. */
  async link(node: Node, folder: Node, name: string, caller: Caller, replace = false): Promise<void> {
    this.#assertInTurn();
    return linkEntry(this.store, current(node), { folder, name, replace }, caller);
  }

  /** Refuses a path of new names before the first of them is made. */
  checkPath(folder: Node, names: readonly string[]): void {
    const path = pathOf(folder, names.join('/'));
    if (depthOf(folder) + names.length > MAX_DEPTH) throw tooDeep(path);
    for (const name of names) if (name !== '..') checkName(name, this.store.tree.rules.maxNameBytes, path);
  }

  /** Removes one name. A file that is open stays usable until it is closed. */
  async remove(entry: Entry, caller: Caller): Promise<void> {
    this.#assertInTurn();
    return removeEntry(this.store, entry, caller);
  }

  /** Renames, truncates and sets attributes, wholly or not at all. A file may come back as a new `File`. */
  async change(entry: Entry, change: Change, caller: Caller): Promise<void> {
    this.#assertInTurn();
    return changeEntry(this.store, current(entry), change, caller);
  }

  /** `rights` is a sum of `READ`, `WRITE` and `SEARCH`, or 0 for a file that the caller has just created. */
  open(file: File, rights: number, caller: Caller): void {
    this.#assertInTurn();
    if (rights & WRITE) this.store.checkMountedWritable();
    checkRights(caller, file, rights);
    checkNotExclusive(caller, file);
    file.opens++;
  }

  close(opened: File): void {
    this.#assertInTurn();
    const file = current(opened);
    assert(file.opens > 0, 'a file is closed once for each open');
    file.opens--;
    this.store.tree.forgetIfUnused(file);
  }

  async read(opened: File, position: number, into: Uint8Array): Promise<number> {
    this.#assertInTurn();
    const file = current(opened);
    this.checkTrusted(file);
    return await readContent(this.store, file, position, into);
  }

  /** Refuses the content or the target of a node that a lost log page may have changed. */
  checkTrusted(entry: Entry): void {
    if (!this.#offersStale && this.store.tree.mayBeStale(entry))
      throw pathError('EIO', pathOf(entry), 'the log is damaged, so this may not be what was last written');
  }

  /** With no position it appends, as it always does for a user of an append-only file. Gives the end. */
  async write(opened: File, position: number | undefined, data: Uint8Array, caller: Caller): Promise<number> {
    this.#assertInTurn();
    const { store } = this;
    const file = current(opened);
    const start = position === undefined || mustAppend(caller, file) ? file.size : position;
    const now = store.now();
    // Privileges end before the first new byte is logged, so no cut leaves a changed program with them.
    const mode = caller.administrator || isDraft(file) ? file.mode : unprivilegedMode(caller, file);
    const first = [
      ...(mode === file.mode
        ? beforeStamp(store, file, now)
        : restate(store.tree.rules, file, { mode }, now)),
      ...dropCapabilities(file, now),
    ];
    await writeContent(store, file, start, data, { mtime: now, muid: caller.name }, first);
    return start + data.length;
  }

  /** Gives a draft the content of a file that is open, holes and all. */
  async copy(opened: File, { file }: Draft, caller: Caller): Promise<void> {
    this.#assertInTurn();
    const from = current(opened);
    this.checkTrusted(from);
    await copyContent(this.store, from, file, from.size, { mtime: this.store.now(), muid: caller.name });
  }

  /** Begins a hidden file that `publish` puts in the place of `name`. */
  async draft(folder: Node, name: string, intent: Intent, caller: Caller): Promise<Draft> {
    this.#assertInTurn();
    return await Draft.begin(this.store, folder, name, intent, caller);
  }

  async publish(draft: Draft): Promise<void> {
    this.#assertInTurn();
    await draft.publish();
  }

  /** The next change removes it. */
  abandon(draft: Draft): void {
    this.#assertInTurn();
    draft.end();
  }

  /** In order of name. */
  listXattrs(node: Node, caller: Caller): string[] {
    return listXattrs(current(node), caller);
  }

  getXattr(node: Node, name: string, caller: Caller): Buffer {
    this.checkTrusted(current(node));
    return getXattr(this.store.tree.rules, current(node), name, caller);
  }

  async setXattr(
    node: Node,
    name: string,
    value: Uint8Array,
    caller: Caller,
    conditions: XattrConditions = {},
  ): Promise<void> {
    this.#assertInTurn();
    return changeXattr(this.store, current(node), [name, value], conditions, caller);
  }

  async removeXattr(node: Node, name: string, caller: Caller): Promise<void> {
    this.#assertInTurn();
    return changeXattr(this.store, current(node), [name, undefined], {}, caller);
  }

  #assertInTurn(): void {
    assert(this.#inTurn, 'files are read and changed only in a turn of the queue');
  }
}
