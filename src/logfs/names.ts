/// <reference lib="es2024.string" />
import { LogfsError } from '../../hal/errors.js';
import { utf8Length } from '../util/bytes.js';
import { type Entry, File } from './nodes.js';

/** A file is written under such a name before it replaces another. Listings hide it, and the next writer removes it. */
const DRAFT_PREFIX = '.logfs-draft-';
export const MAX_OWNER_BYTES = 64;

/** No draft of a shorter name is longer than this. */
export const SHORT_NAME_BYTES = 24;
/** The default user, group and last writer together. Shorter ones cost little or nothing less. */
export const USUAL_OWNERS_BYTES = 17;

/** All short names cost the same, so that a full volume can swap one for another. */
export function billedNameBytes(name: string): number {
  return Math.max(SHORT_NAME_BYTES, utf8Length(name));
}

export function isDraft(entry: Entry): boolean {
  return entry instanceof File && entry.name.startsWith(DRAFT_PREFIX);
}

/** As long as the final name, so that a sweep can put that in the create record without growing it. */
export function draftName(id: number, finalName: string): string {
  return `${DRAFT_PREFIX}${id}`.padEnd(utf8Length(finalName), '_');
}

/** UTF-8 cannot hold half of a surrogate pair, and a reader in C would stop at a zero. */
export function isStorableText(text: string): boolean {
  return !text.includes('\0') && text.isWellFormed();
}

/** Whether a path can reach an entry of this name, and reach nothing else by it. */
export function isPlainName(name: string): boolean {
  return name !== '' && name !== '.' && name !== '..' && !name.includes('/') && isStorableText(name);
}

/** A stand-in for a stored name that is not plain, or that another entry has too. */
export function substituteName(name: string, id: number): string {
  return `${[...name.replace(/[/\0]/g, '_')].slice(0, 64).join('')}~${id}`;
}

export function checkName(name: string, maxBytes: number, path: string): void {
  const bytes = utf8Length(name);
  if (bytes > maxBytes) {
    throw new LogfsError(
      'ENAMETOOLONG',
      `a name of ${bytes} bytes is too long, the most is ${maxBytes}: ${path}`,
      {
        path,
      },
    );
  }
  if (!isPlainName(name)) throw new LogfsError('EINVAL', `not a valid name: ${path}`, { path });
  if (name.startsWith(DRAFT_PREFIX)) {
    throw new LogfsError('EINVAL', `names that start with ${DRAFT_PREFIX} are reserved: ${path}`, { path });
  }
}

export function isOwnerName(name: string): boolean {
  return name !== '' && utf8Length(name) <= MAX_OWNER_BYTES && isStorableText(name);
}

export function checkOwner(name: string): void {
  if (typeof name === 'string' && isOwnerName(name)) return;
  throw new LogfsError('EINVAL', `a user or a group is a name of 1 to ${MAX_OWNER_BYTES} bytes`);
}
