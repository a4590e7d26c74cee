import { constants } from 'node:fs';
import { LogfsError } from '../../hal/errors.js';
import { APPEND_ONLY, EXCLUSIVE, PERMISSIONS, SET_ID_AND_STICKY } from '../logfs/nodes.js';

/** The permission, set-ID and sticky bits, as a number or in octal digits. */
export type Mode = number | string;

/** A user or a group. A number is stored as the name that is its digits. */
export type Owner = string | number;

/** What a new entry starts with, all in the step that makes it. */
export interface NewEntryOptions {
  readonly mode?: Mode;
  readonly uid?: Owner;
  readonly gid?: Owner;
  readonly mtime?: Time;
  /** Extended attributes, by name. */
  readonly xattrs?: Readonly<Record<string, Content>>;
}

export interface Abortable {
  readonly signal?: AbortSignal;
}

/** The two flags that Inferno's modes have beside the permissions. One that is left out stays as it is. */
export interface ModeFlags {
  /** For a user, every write goes to the end, and the file cannot be truncated. */
  readonly appendOnly?: boolean;
  /** A user can open the file only while nobody else has it open. */
  readonly exclusive?: boolean;
}

/** A date, or seconds since 1970. */
export type Time = Date | number | string;

export type Content = string | ArrayBufferView;

/** Content in one piece, or in many: an array, a generator or a stream. */
export type Source = Content | Iterable<Content> | AsyncIterable<Content>;

/** `r`, `r+`, `w`, `wx`, `w+`, `a`, `ax`, `a+` and so on, or a sum of the `O_` constants of `node:fs`. */
export type Flags = string | number;

/** Asks for text. */
export type AsText = BufferEncoding | { readonly encoding: BufferEncoding; readonly signal?: AbortSignal };
/** Asks for bytes. */
export type AsBytes = { readonly encoding?: null; readonly signal?: AbortSignal } | null;
export type EncodingOption =
  BufferEncoding | { readonly encoding?: BufferEncoding | null; readonly signal?: AbortSignal } | null;

export const FOLDER_MODE = 0o755;
const UNIX_BITS = PERMISSIONS | SET_ID_AND_STICKY;

function invalid(what: string, value: unknown): LogfsError {
  return new LogfsError('EINVAL', `not ${what}: ${String(value)}`);
}

/** The stored mode that results from changing `current`. The bits of a type are ignored. */
export function modeOf(current: number, mode: Mode | undefined, flags: ModeFlags = {}): number {
  const bits =
    typeof mode === 'string' ? (/^[0-7]+$/.test(mode) ? Number.parseInt(mode, 8) : -1) : (mode ?? current);
  if (!Number.isInteger(bits) || bits < 0) throw invalid('a mode', mode);
  const withFlag = (value: number, flag: number, set?: boolean): number =>
    set === undefined ? value : set ? value | flag : value & ~flag;
  const permitted = (current & ~UNIX_BITS) | (bits & UNIX_BITS);
  return withFlag(withFlag(permitted, APPEND_ONLY, flags.appendOnly), EXCLUSIVE, flags.exclusive);
}

/** As for `chown(2)`, -1 stands for no change. */
export function ownerOf(owner: Owner | null | undefined): string | undefined {
  if (typeof owner !== 'number') return owner ?? undefined;
  if (!Number.isInteger(owner) || owner < -1 || owner >= 2 ** 32) throw invalid('a user or a group', owner);
  return owner === -1 || owner === 2 ** 32 - 1 ? undefined : String(owner);
}

export function birthOf({ mode, uid, gid, mtime, xattrs }: NewEntryOptions): {
  mode?: number;
  uid?: string;
  gid?: string;
  mtime?: number;
  xattrs?: Map<string, Uint8Array>;
} {
  return {
    mode: mode === undefined || mode === null ? undefined : modeOf(0, mode),
    uid: ownerOf(uid),
    gid: ownerOf(gid),
    mtime: mtime === undefined ? undefined : secondsOf(mtime),
    xattrs: xattrs && new Map(Object.entries(xattrs).map(([name, value]) => [name, bytesOf(value)])),
  };
}

/** Throws what Node does. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  const error = new Error('The operation was aborted', { cause: signal.reason });
  throw Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' });
}

export function secondsOf(time: Time): number {
  const given = time instanceof Date ? time.getTime() / 1000 : time;
  const seconds = typeof given === 'number' ? given : Number(String(given).trim() || undefined);
  if (!Number.isFinite(seconds)) throw invalid('a time', time);
  return Math.floor(seconds);
}

export function checkCount(value: number, what: string): number {
  if (!Number.isSafeInteger(value) || value < 0) throw invalid(what, value);
  return value;
}

export function isContent(data: unknown): data is Content {
  return typeof data === 'string' || ArrayBuffer.isView(data);
}

export function bytesOf(data: Content, encoding?: BufferEncoding | null): Uint8Array {
  if (!isContent(data)) throw new LogfsError('EINVAL', 'data is a string or bytes');
  if (typeof data === 'string') return Buffer.from(data, encoding ?? 'utf8');
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
}

/** Options that may be given as just an encoding. */
export function optionsOf<Options extends { encoding?: BufferEncoding | null }>(
  options: Options | BufferEncoding | null | undefined,
): Partial<Options> {
  return typeof options === 'string' ? ({ encoding: options } as Partial<Options>) : (options ?? {});
}

export interface Access {
  readonly reads: boolean;
  readonly writes: boolean;
  readonly creates: boolean;
  readonly truncates: boolean;
  readonly appends: boolean;
  readonly mustBeNew: boolean;
  /** Whether a symbolic link at the end of the path is followed. */
  readonly follows: boolean;
}

const { O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_NOFOLLOW } = constants;

function accessOfBits(flags: number): Access {
  const has = (bits: number): boolean => (flags & bits) !== 0;
  const known = O_WRONLY | O_RDWR | O_CREAT | O_TRUNC | O_APPEND | O_EXCL | O_NOFOLLOW;
  const writes = has(O_WRONLY | O_RDWR);
  if ((flags & known) !== flags || (has(O_TRUNC) && !writes)) throw invalid('a way to open a file', flags);
  return {
    reads: !has(O_WRONLY),
    writes,
    creates: has(O_CREAT),
    truncates: has(O_TRUNC),
    appends: has(O_APPEND),
    mustBeNew: has(O_CREAT) && has(O_EXCL),
    follows: !has(O_NOFOLLOW),
  };
}

const knownAccesses = new Map<Flags, Access>();

export function accessOf(flags: Flags): Access {
  const access =
    knownAccesses.get(flags) ?? (typeof flags === 'number' ? accessOfBits(flags) : accessOfLetters(flags));
  knownAccesses.set(flags, access);
  return access;
}

function accessOfLetters(flags: string): Access {
  if (!/^(r|[wa]x?|x[wa])\+?$/.test(flags))
    throw invalid('a way to open a file (r, r+, w, wx, w+, a, ax, a+)', flags);
  const has = (letter: string): boolean => flags.includes(letter);
  return {
    reads: has('r') || has('+'),
    writes: !has('r') || has('+'),
    creates: !has('r'),
    truncates: has('w'),
    appends: has('a'),
    mustBeNew: has('x'),
    follows: true,
  };
}
