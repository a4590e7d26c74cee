import { type Attributes, type Detail, SET_ID_AND_STICKY } from './nodes.js';
import type { Segment } from './segments.js';

/** Who made a change, and when. */
export interface Stamp {
  readonly mtime: number;
  readonly muid: string;
}

export interface CreateRecord extends Readonly<Omit<Attributes, 'muid'>> {
  readonly type: 'create';
  readonly id: number;
  readonly parent: number;
  readonly folder: boolean;
  readonly version?: number;
  /** Only for what is neither a file nor a folder. */
  readonly detail?: Detail;
}

/** It removes one name. The stamp goes to the folder. */
export interface RemoveRecord extends Stamp {
  readonly type: 'remove';
  readonly id: number;
}

export interface TruncateRecord extends Stamp {
  readonly type: 'truncate';
  readonly id: number;
  readonly length: number;
  readonly version?: number;
}

export interface WriteRecord extends Stamp {
  readonly type: 'write';
  readonly id: number;
  readonly offset: number;
  readonly length: number;
  readonly version?: number;
  /** Where the bytes are. For inline data, the log fills that in when it takes the record. */
  readonly segment: Segment;
  readonly at: number;
  readonly inline?: Uint8Array;
}

/** What is missing stays as it is. An `mtime` with nothing beside it is also the change time. */
export interface WstatRecord extends Readonly<Partial<Attributes>> {
  readonly type: 'wstat';
  readonly id: number;
  readonly parent?: number;
}

/** Gives the node `node` a further name. `mtime` goes to the folder, and is the node's change time. */
export interface LinkRecord {
  readonly type: 'link';
  readonly id: number;
  readonly parent: number;
  readonly node: number;
  readonly name: string;
  readonly mtime: number;
}

/** An extended attribute and its new value. Without one, it is removed. */
export type XattrChange = readonly [name: string, value: Uint8Array | undefined];

export interface XattrRecord {
  readonly type: 'xattr';
  readonly id: number;
  readonly ctime: number;
  readonly changes: readonly XattrChange[];
}

/** A file takes over the hard links of the file `from`, and those of its extended attributes that it lacks. */
export interface InheritRecord {
  readonly type: 'inherit';
  readonly id: number;
  readonly from: number;
}

/** The five records of the file system paper. `version` is stored only in Inferno's format. */
export type PaperRecord = CreateRecord | RemoveRecord | TruncateRecord | WriteRecord | WstatRecord;

export type LogRecord = PaperRecord | LinkRecord | XattrRecord | InheritRecord;

/** What a layout may hold beyond files, folders and the nine permission bits, in the words of a message. */
export type UnixExtra =
  | 'symbolic links'
  | 'hard links'
  | 'special files'
  | 'set-ID and sticky bits'
  | 'extended attributes'
  | 'change times';

/** A new type of record does not compile without its row, so it cannot pass for one that every layout takes. */
const EXTRA_BY_TYPE: Readonly<Record<Exclude<LogRecord, PaperRecord>['type'], UnixExtra>> = {
  link: 'hard links',
  inherit: 'hard links',
  xattr: 'extended attributes',
};

export function isPaperRecord(record: LogRecord): record is PaperRecord {
  return !(record.type in EXTRA_BY_TYPE);
}

/** The extra that a layout must hold to take a record, if any. */
export function extraOf(record: LogRecord): UnixExtra | undefined {
  if (!isPaperRecord(record)) return EXTRA_BY_TYPE[record.type];
  if (record.type === 'create' && record.detail)
    return record.detail.type === 'symlink' ? 'symbolic links' : 'special files';
  return 'mode' in record && (record.mode ?? 0) & SET_ID_AND_STICKY ? 'set-ID and sticky bits' : undefined;
}

export const ATTRIBUTES = ['name', 'mode', 'uid', 'gid', 'muid', 'mtime'] as const;

/** What a layout can express, and what it costs there. */
export interface Rules {
  readonly maxNameBytes: number;
  readonly maxFileSize: number;
  readonly holds: readonly UnixExtra[];
  /** Whether one record can move an entry to another folder, or give a file any length. */
  readonly movesAndCuts: boolean;
  /** Whether a create's mode is masked by its folder's. */
  readonly masksModes: boolean;
  /** Whether files may share a page, and their inline data is moved like other data. */
  readonly sharesPages: boolean;
  /** Up to this many bytes go inline even if that takes a new log page. */
  readonly inlineLimit: number;
  /** The bytes of a compacted log that each block of a file takes, if the file was written in order. */
  readonly blockCost: number;
  /** At least the bytes that an entry takes in a compacted log. */
  entryCost(entry: Attributes): number;
  /** The same for an extent. */
  extentCost(muid: string, inlineBytes: number): number;
}
