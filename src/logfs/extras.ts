import { LogfsError } from '../../hal/errors.js';
import { pathError } from './errors.js';
import { isStorableText } from './names.js';
import { type Detail, MAX_TIME, type Node } from './nodes.js';
import type { Rules, UnixExtra, WstatRecord } from './records.js';

/** As on Linux. */
export const MAX_TARGET_BYTES = 4095;
export const MAX_DEVICE_NUMBER: number = 2 ** 32 - 1;

/** Refuses, by name, what the layout cannot express. */
export function checkHolds(rules: Rules, extra: UnixExtra, path: string): void {
  if (!rules.holds.includes(extra)) throw pathError('ENOTSUP', path, `this layout cannot hold ${extra}`);
}

export function checkDetail(rules: Rules, detail: Detail, path: string): void {
  checkHolds(rules, detail.type === 'symlink' ? 'symbolic links' : 'special files', path);
  if (detail.type === 'symlink') checkTarget(detail.target, path);
  const numbers = 'major' in detail ? [detail.major, detail.minor] : [];
  if (!numbers.every((number) => Number.isInteger(number) && number >= 0 && number <= MAX_DEVICE_NUMBER))
    throw pathError('EINVAL', path, `a device has a major and a minor number from 0 to ${MAX_DEVICE_NUMBER}`);
}

function checkTarget(target: string, path: string): void {
  if (typeof target !== 'string')
    throw new LogfsError('EINVAL', `a target is a string, not ${typeof target}`);
  if (target === '') throw pathError('ENOENT', path, 'a symbolic link needs a target');
  if (!isStorableText(target)) throw pathError('EINVAL', path, 'not a valid target for a symbolic link');
  if (Buffer.byteLength(target) > MAX_TARGET_BYTES)
    throw pathError(
      'ENAMETOOLONG',
      path,
      `the target of a symbolic link has ${MAX_TARGET_BYTES} bytes at most`,
    );
}

export function checkTime(seconds: number, path: string): number {
  if (Number.isInteger(seconds) && seconds >= 0 && seconds <= MAX_TIME) return seconds;
  throw pathError('EINVAL', path, 'a time must be between the years 1970 and 2106');
}

/** Where the layout stores none, the change time would differ after the next mount. */
export function changeTimeOf(node: Node, rules: Rules): number {
  return rules.holds.includes('change times') ? node.ctime : node.mtime;
}

export type Fields = Omit<WstatRecord, 'type' | 'id'>;

/**
 * The records that set `fields`, and make `now` the change time. A wstat of `mtime` alone sets both times, and
 * the next one puts `mtime` back. So change times need no record that the first release would not know.
 */
export function restate(
  rules: Rules,
  node: Pick<Node, 'id' | 'mode' | 'mtime' | 'ctime'>,
  fields: Fields,
  now: number,
): WstatRecord[] {
  const { id } = node;
  const { parent, name, mode, uid, gid, muid } = fields;
  const setsOthers = (parent ?? name ?? mode ?? uid ?? gid ?? muid) !== undefined;
  const records: WstatRecord[] = [];
  let { mtime } = fields;
  let needsCompany = false;
  if (rules.holds.includes('change times')) {
    const stamps = node.ctime !== now;
    if (stamps) records.push({ type: 'wstat', id, mtime: now });
    mtime ??= node.mtime;
    if (mtime === (stamps ? now : node.mtime)) mtime = undefined;
    needsCompany = !setsOthers && mtime !== now;
  }
  if (setsOthers || mtime !== undefined)
    records.push({
      type: 'wstat',
      id,
      parent,
      name,
      mode: needsCompany ? node.mode : mode,
      uid,
      gid,
      muid,
      mtime,
    });
  return records;
}
