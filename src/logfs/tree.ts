import { assert } from '../util/assert.js';
import { Malformed } from '../util/bytes.js';
import { costOf } from './costs.js';
import { isPlainName, substituteName } from './names.js';
import {
  type Entry,
  entriesOf,
  File,
  Folder,
  HardLink,
  isWithin,
  MAX_DEPTH,
  type Node,
  PERMISSIONS,
  ROOT_ID,
  Special,
} from './nodes.js';
import type {
  CreateRecord,
  InheritRecord,
  LinkRecord,
  LogRecord,
  RemoveRecord,
  Rules,
  Stamp,
  TruncateRecord,
  WriteRecord,
  WstatRecord,
  XattrRecord,
} from './records.js';
import type { Segment, Segments } from './segments.js';

const ROOT = { name: '', mode: 0o777, uid: 'inferno', gid: 'sys', muid: 'inferno', mtime: 0 };

/** The files and folders in memory. A record changes them through `apply`, in a live call as in a replay. */
export class FileTree {
  readonly rules: Rules;
  readonly root: Folder = new Folder(ROOT_ID, ROOT);
  /** The highest ID that any record has named. */
  highestId: number = ROOT_ID;
  entryCost: number;
  readonly #segments: Segments;
  /** Removed files stay here while they are open. */
  readonly #byId = new Map<number, Entry>([[ROOT_ID, this.root]]);
  /** Entries whose name a later one has taken. Half way through a replay that is normal. */
  readonly #displaced = new Set<Entry>();
  readonly #doubted = new Set<number>();
  #births = 1;
  #doubtedBefore = 0;
  #replaying = true;

  constructor(rules: Rules, segments: Segments) {
    this.rules = rules;
    this.#segments = segments;
    this.entryCost = rules.entryCost(this.root);
  }

  get entries(): number {
    return this.#byId.size;
  }

  ids(): number[] {
    return [...this.#byId.keys()];
  }

  /** A node or a hard link, unless it has been removed. */
  entry(id: number): Entry | undefined {
    const entry = this.#byId.get(id);
    return entry?.removed ? undefined : entry;
  }

  /** A node that has a name. */
  get(id: number): Node | undefined {
    const entry = this.entry(id);
    return entry instanceof HardLink ? undefined : entry;
  }

  /** Gives false for a record that the format says to ignore. `origin` is the log block that holds it. */
  apply(record: LogRecord, origin?: Segment): boolean {
    this.highestId = Math.max(this.highestId, record.id);
    if (record.type === 'create') return this.#create(record);
    if (record.type === 'link') return this.#link(record);
    const entry = this.#byId.get(record.id);
    if (!entry) return false;
    if (record.type === 'remove') return this.#remove(entry, record);
    if (record.type === 'wstat') return this.#wstat(entry, record);
    if (record.type === 'xattr') return !(entry instanceof HardLink) && this.#xattr(entry, record);
    if (!(entry instanceof File)) return false;
    if (record.type === 'inherit') return this.#inherit(entry, record);
    return record.type === 'write' ? this.#write(entry, record, origin) : this.#truncate(entry, record);
  }

  /** The entries that a record would change, folders included. */
  touchedBy(record: LogRecord): number[] {
    const ids = [record.id];
    const relinks =
      record.type === 'remove' || (record.type === 'wstat' && (record.name ?? record.parent) !== undefined);
    const entry = relinks ? this.#byId.get(record.id) : undefined;
    if (entry?.parent) ids.push(entry.parent.id);
    if (entry instanceof HardLink) ids.push(entry.node.id);
    if ('parent' in record && record.parent !== undefined) ids.push(record.parent);
    if (record.type === 'link') ids.push(record.node);
    if (record.type === 'inherit') ids.push(record.from);
    return ids;
  }

  /** The mode that a create record with `mode` gives. */
  modeAtBirth(parent: Folder, folder: boolean, mode: number): number {
    return this.rules.masksModes ? maskedMode(mode, folder, parent.mode) : mode;
  }

  /** Frees a removed file once nothing has it open. */
  forgetIfUnused(node: Node): void {
    if (!node.removed || (node instanceof File && node.opens > 0)) return;
    if (node instanceof File) node.extents.punch(0, Number.POSITIVE_INFINITY);
    // Something outside may still point at the node.
    node.xattrs = undefined;
    if (this.#byId.get(node.id) === node) this.#byId.delete(node.id);
  }

  /** Records are lost here. They changed the entries `ids`, or if that is not known, any so far. */
  doubt(ids?: readonly number[]): void {
    if (!ids) this.#doubtedBefore = this.#births;
    for (const id of ids ?? []) {
      this.#doubted.add(id);
      this.highestId = Math.max(this.highestId, id);
    }
  }

  /** Whether lost records may have changed the entry, or the node that it names. */
  mayBeStale({ id, node }: Entry): boolean {
    return node.born < this.#doubtedBefore || this.#doubted.has(id) || this.#doubted.has(node.id);
  }

  /** Ends a replay. It gives every entry a name of its own, and returns the records that would keep that. */
  finishReplay(): WstatRecord[] {
    const renames: WstatRecord[] = [];
    const rename = (entry: Entry): void => {
      let name = substituteName(entry.name, entry.id);
      while (entry.parent?.children.has(name)) name += '~';
      renames.push({ type: 'wstat', id: entry.id, name });
      this.apply(renames[renames.length - 1]);
    };
    for (const entry of [...this.#displaced]) {
      if (entry.parent?.children.has(entry.name)) rename(entry);
      else entry.parent?.children.set(entry.name, entry);
    }
    this.#displaced.clear();
    const depths = new Map<Folder | undefined, number>([[undefined, -1]]);
    for (const entry of entriesOf(this.root)) {
      const depth = (depths.get(entry.parent) ?? 0) + 1;
      if (depth > MAX_DEPTH) throw new Malformed(`its folders are more than ${MAX_DEPTH} deep`);
      if (entry instanceof Folder) depths.set(entry, depth);
      if (entry !== this.root && !isPlainName(entry.name)) rename(entry);
    }
    this.#replaying = false;
    return renames;
  }

  #create(record: CreateRecord): boolean {
    const parent = this.get(record.parent);
    if (!(parent instanceof Folder) || this.#byId.has(record.id)) return false;
    const { id, name, uid, gid, mtime, folder, detail } = record;
    const attributes = {
      name,
      uid,
      gid,
      mtime,
      muid: uid,
      mode: this.modeAtBirth(parent, folder, record.mode),
    };
    let node: Node;
    if (detail) node = new Special(id, attributes, detail);
    else node = folder ? new Folder(id, attributes) : new File(id, attributes, this.#segments);
    if (node instanceof File) node.version = record.version ?? 0;
    node.born = this.#births++;
    this.#byId.set(id, node);
    this.#enter(node, parent);
    this.#charge(node, 1);
    return true;
  }

  #link({ id, name, mtime, ...record }: LinkRecord): boolean {
    const [parent, node] = [this.get(record.parent), this.get(record.node)];
    if (!(parent instanceof Folder) || !node || node instanceof Folder || this.#byId.has(id)) return false;
    const link = new HardLink(id, name, node);
    this.#byId.set(id, link);
    this.#enter(link, parent);
    this.#charge(link, 1);
    node.hardLinks ??= new Set();
    node.hardLinks.add(link);
    [parent.mtime, parent.ctime, node.ctime] = [mtime, mtime, mtime];
    return true;
  }

  #remove(entry: Entry, record: RemoveRecord): boolean {
    const { parent, node } = entry;
    if (!parent || (entry instanceof Folder && entry.childCount > 0)) return false;
    this.#charge(node, -1);
    if (entry instanceof HardLink) {
      this.#charge(entry, -1);
      this.#byId.delete(entry.id);
      node.hardLinks?.delete(entry);
      if (node.hardLinks?.size === 0) node.hardLinks = undefined;
    }
    this.#leave(entry, parent);
    // A node that lives on through hard links stores no name. One that has ended keeps its last, for messages.
    if (!node.parent) node.name = node.hardLinks ? '' : entry.name;
    node.ctime = record.mtime;
    this.#charge(node, 1);
    this.#stamp(parent, record);
    this.forgetIfUnused(node);
    return true;
  }

  #wstat(entry: Entry, record: WstatRecord): boolean {
    const from = entry.parent;
    const to = record.parent === undefined ? from : this.get(record.parent);
    if (to !== from && (!from || !(to instanceof Folder) || isWithin(to, entry))) return false;
    const { name = entry.name, mode, uid, gid, muid, mtime } = record;
    const setsOthers = (mode ?? uid ?? gid ?? muid) !== undefined;
    if (entry instanceof HardLink && (setsOthers || mtime !== undefined)) return false;
    const relinks = from && (to !== from || name !== entry.name);
    const { node } = entry;
    this.#charge(entry, -1);
    if (relinks) this.#leave(entry, from);
    entry.name = name;
    node.mode = mode ?? node.mode;
    node.uid = uid ?? node.uid;
    node.gid = gid ?? node.gid;
    node.muid = muid ?? node.muid;
    node.mtime = mtime ?? node.mtime;
    if (relinks) this.#enter(entry, to as Folder);
    this.#charge(entry, 1);
    if (mtime !== undefined && !setsOthers && (record.name ?? record.parent) === undefined)
      node.ctime = mtime;
    return true;
  }

  #xattr(node: Node, { changes, ctime }: XattrRecord): boolean {
    this.#charge(node, -1);
    const xattrs = node.xattrs ?? new Map<string, Uint8Array>();
    for (const [name, value] of changes) {
      // A copy, since a view would keep all of a checkpoint in memory.
      if (value) xattrs.set(name, new Uint8Array(value));
      else xattrs.delete(name);
    }
    node.xattrs = xattrs.size > 0 ? xattrs : undefined;
    node.ctime = ctime;
    this.#charge(node, 1);
    return true;
  }

  #inherit(file: File, record: InheritRecord): boolean {
    const from = this.get(record.from);
    if (!(from instanceof File) || from === file || file.hardLinks || file.removed) return false;
    for (const node of [file, from]) this.#charge(node, -1);
    for (const link of from.hardLinks ?? []) link.node = file;
    file.hardLinks = from.hardLinks;
    if (from.xattrs) file.xattrs = new Map([...from.xattrs, ...(file.xattrs ?? [])]);
    [from.hardLinks, from.xattrs] = [undefined, undefined];
    for (const node of [file, from]) this.#charge(node, 1);
    this.forgetIfUnused(from);
    return true;
  }

  #write(file: File, record: WriteRecord, origin?: Segment): boolean {
    const { offset, length } = record;
    if ((record.version ?? file.version) !== file.version || offset + length > this.rules.maxFileSize)
      return false;
    const cost = this.rules.extentCost(record.muid, record.inline?.length ?? 0);
    if (length > 0) file.extents.insert(offset, length, record.segment, record.at, cost, origin);
    file.size = Math.max(file.size, offset + length);
    this.#stamp(file, record);
    return true;
  }

  #truncate(file: File, record: TruncateRecord): boolean {
    const { version = file.version + 1, length } = record;
    if (version <= file.version || length > this.rules.maxFileSize) return false;
    file.extents.punch(length, Number.POSITIVE_INFINITY);
    file.size = length;
    file.version = version;
    this.#stamp(file, record);
    return true;
  }

  #stamp(node: Node, { mtime, muid }: Stamp): void {
    // Moving data repeats the file's stamp, and is no change.
    if (node.mtime !== mtime) node.ctime = mtime;
    node.mtime = mtime;
    if (node.muid === muid) return;
    this.#charge(node, -1);
    node.muid = muid;
    this.#charge(node, 1);
  }

  #enter(entry: Entry, parent: Folder): void {
    const rival = parent.children.get(entry.name);
    assert(!rival || this.#replaying, 'a name is free before an entry takes it');
    if (rival) this.#displaced.add(rival);
    parent.children.set(entry.name, entry);
    parent.childCount++;
    if (entry instanceof Folder) parent.folderCount++;
    entry.parent = parent;
    let height = entry instanceof Folder ? entry.heightBound : 1;
    for (let above: Folder | undefined = parent; above && above.heightBound <= height; above = above.parent) {
      height = Math.min(height + 1, MAX_DEPTH + 1);
      if (above.heightBound === height) break;
      above.heightBound = height;
    }
  }

  #leave(entry: Entry, parent: Folder): void {
    if (!this.#displaced.delete(entry)) parent.children.delete(entry.name);
    parent.childCount--;
    if (entry instanceof Folder) parent.folderCount--;
    entry.parent = undefined;
  }

  #charge(entry: Entry, sign: number): void {
    if (!entry.removed) this.entryCost += sign * costOf(entry, this.rules);
  }
}

/** Inferno's rule: a new entry has no read or write right, and a folder no right at all, that its folder lacks. */
export function maskedMode(mode: number, folder: boolean, parentMode: number): number {
  return mode & (~(folder ? PERMISSIONS : 0o666) | parentMode);
}
