import { assert } from '../util/assert.js';
import { Extents } from './extents.js';
import type { Extent, Segments } from './segments.js';

export const PERMISSIONS = 0o777;
export const SET_USER = 0o4000;
export const SET_GROUP = 0o2000;
export const STICKY = 0o1000;
export const SET_ID_AND_STICKY = 0o7000;
/** The two flags of a mode, with Inferno's values. */
export const APPEND_ONLY = 0x40000000;
export const EXCLUSIVE = 0x20000000;
export const MODE_BITS = 0x7fffffff;

export const ROOT_ID = 0;
export const MAX_ID: number = 2 ** 32 - 1;
/** Seconds since 1970. All ones means "unchanged" in Inferno's records. */
export const MAX_TIME: number = 2 ** 32 - 2;
/** The most folders in a path. */
export const MAX_DEPTH = 1024;

export interface Attributes {
  name: string;
  mode: number;
  uid: string;
  gid: string;
  /** Who changed it last. */
  muid: string;
  mtime: number;
}

/** What a node is that is neither a file nor a folder. */
export type Detail =
  | { readonly type: 'symlink'; readonly target: string }
  | { readonly type: 'character' | 'block'; readonly major: number; readonly minor: number }
  | { readonly type: 'fifo' | 'socket' };

/** The bits of a Unix mode that tell the type. A stored mode never has them. */
export const TYPE_BITS = {
  fifo: 0o010000,
  character: 0o020000,
  folder: 0o040000,
  block: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
} as const;
export const TYPE_MASK = 0o170000;

export type NodeType = keyof typeof TYPE_BITS;

abstract class NodeBase implements Attributes {
  readonly id: number;
  /** The folder of its own name. Missing for the root, and once that name is removed. */
  parent?: Folder;
  name: string;
  mode: number;
  uid: string;
  gid: string;
  muid: string;
  mtime: number;
  /** When anything about it last changed. */
  ctime: number;
  /** Its further names. Missing where it has none. */
  hardLinks?: Set<HardLink>;
  xattrs?: Map<string, Uint8Array>;
  /** Counts its changes since the mount. */
  revision = 0;
  /** Its place in the order in which the mount met the entries. */
  born = 0;
  /** For a draft: the name that messages call it by. */
  shownAs?: string;

  constructor(id: number, attributes: Attributes) {
    this.id = id;
    this.name = attributes.name;
    this.mode = attributes.mode;
    this.uid = attributes.uid;
    this.gid = attributes.gid;
    this.muid = attributes.muid;
    this.mtime = attributes.mtime;
    this.ctime = attributes.mtime;
  }

  /** As an entry, a node stands for itself. */
  get node(): this {
    return this;
  }

  /** It has no name left. */
  get removed(): boolean {
    return !this.parent && !this.hardLinks && this.id !== ROOT_ID;
  }

  /** As on Unix: its names, and for a folder also its own `.` and the `..` of each folder in it. */
  get linkCount(): number {
    if (this instanceof Folder) return this.removed ? 0 : 2 + this.folderCount;
    return (this.parent ? 1 : 0) + (this.hardLinks?.size ?? 0);
  }
}

export class Folder extends NodeBase {
  readonly children: Map<string, Entry> = new Map();
  /** More than `children` has while a replay has two entries of one name. */
  childCount = 0;
  folderCount = 0;
  /** No path from here down has more names, its own included. A remove does not lower it. */
  heightBound = 1;
}

export class File extends NodeBase {
  readonly extents: Extents;
  size = 0;
  /** Inferno's content version: each truncation raises it, which outdates the writes before. */
  version = 0;
  opens = 0;
  /** Shared by files that took each other's place. It holds only the last, so those between are freed. */
  lineage?: { latest: File };

  constructor(id: number, attributes: Attributes, segments: Segments) {
    super(id, attributes);
    this.extents = new Extents(this, segments);
  }
}

/** A symbolic link, a device node, a FIFO or a socket. */
export class Special extends NodeBase {
  readonly detail: Detail;

  constructor(id: number, attributes: Attributes, detail: Detail) {
    super(id, attributes);
    this.detail = detail;
  }
}

export type Node = Folder | File | Special;

/** A further name of a node. It has an ID, so that records remove and rename it like any other entry. */
export class HardLink {
  readonly id: number;
  name: string;
  /** Missing once it is removed. */
  parent?: Folder;
  node: File | Special;

  constructor(id: number, name: string, node: File | Special) {
    this.id = id;
    this.name = name;
    this.node = node;
  }

  get removed(): boolean {
    return !this.parent;
  }
}

/** One name in a folder: a node under its own name, or a hard link to one. */
export type Entry = Node | HardLink;

export function typeOf(node: Node): NodeType {
  return node instanceof Special ? node.detail.type : node instanceof File ? 'file' : 'folder';
}

export function typeBits(node: Node): number {
  return TYPE_BITS[typeOf(node)];
}

/** Where a symbolic link points. Other nodes give nothing. */
export function targetOf(node: Node): string | undefined {
  return node instanceof Special && node.detail.type === 'symlink' ? node.detail.target : undefined;
}

/** As `stat` gives it. */
export function sizeOf(node: Node): number {
  return node instanceof File ? node.size : Buffer.byteLength(targetOf(node) ?? '');
}

export function fileOf({ file }: Extent): File {
  assert(file instanceof File, 'an extent belongs to a file');
  return file;
}

/** What a handle to `entry` now stands for. */
export function current<Kind extends Entry>(entry: Kind): Kind {
  return entry instanceof File && entry.lineage ? (entry.lineage.latest as Kind) : entry;
}

/** A node that has lost its own name goes by one of its hard links. */
export function pathOf(entry: Entry, name?: string): string {
  const isNamed = entry.parent || entry instanceof HardLink || !entry.hardLinks;
  const first: Entry | undefined = isNamed ? entry : entry.hardLinks?.values().next().value;
  let path = name === undefined ? '' : `/${name}`;
  for (let step = first; step && step.id !== ROOT_ID; step = step.parent)
    path = `/${(step instanceof File && step.shownAs) || step.name}${path}`;
  return path || '/';
}

export function depthOf(entry: Entry): number {
  let depth = 0;
  for (let step = entry.parent; step && depth <= MAX_DEPTH; step = step.parent) depth++;
  return depth;
}

export function isWithin(entry: Entry, ancestor: Entry): boolean {
  let step: Entry | undefined = entry;
  for (let depth = 0; step && step !== ancestor && depth <= MAX_DEPTH; depth++) step = step.parent;
  return step !== undefined;
}

/** An entry and all beneath it, level by level, so that each comes after its folder. */
export function entriesOf(top: Entry): Entry[] {
  const entries = [top];
  for (const entry of entries)
    if (entry instanceof Folder) for (const child of entry.children.values()) entries.push(child);
  return entries;
}

/** The nodes of `entriesOf`, each once however many names it has. */
export function subtree(top: Node): Node[] {
  const shared = new Set<Node>();
  const isFirstName = (node: Node): boolean => !node.hardLinks || shared.size < shared.add(node).size;
  return entriesOf(top)
    .map((entry) => entry.node)
    .filter(isFirstName);
}
