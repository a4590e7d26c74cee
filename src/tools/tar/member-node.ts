import { LogfsError } from '../../../hal/errors.js';
import { ALL_MODE_BITS, isDevice, type Kind } from '../files/kinds.js';
import { type SourceNode, type SourceOptions, storableTime } from '../files/source-tree.js';
import { brokenTar, type TarInput } from './input.js';
import type { Member } from './members.js';
import { NAMED_OWNERS, xattrsIn } from './pax.js';
import { readContent } from './sparse.js';

/** `7` is a contiguous file, `S` a sparse one, and `D` a folder of an incremental dump. */
const KINDS: Readonly<Record<string, Kind>> = {
  0: 'file',
  2: 'symlink',
  3: 'character',
  4: 'block',
  5: 'folder',
  6: 'fifo',
  7: 'file',
  S: 'file',
  D: 'folder',
};
const MAX_OWNER_ID = 2 ** 32 - 2;
/** Others, such as those of macOS, mean nothing to Linux. */
const LINUX_XATTR = /^(user|trusted|security|system)\./;

export function impliedFolder(mtime: number): SourceNode {
  return { kind: 'folder', size: 0, mode: 0o755, mtime, uid: '0', gid: '0', isImplied: true };
}

/** For any member but a hard link. */
export function nodeOf(member: Member, input: TarInput, tar: string, options: SourceOptions): SourceNode {
  const { type, path, header, records, map, place } = member;
  const kind = KINDS[type] === 'file' && path.endsWith('/') ? 'folder' : KINDS[type];
  if (!kind)
    throw new LogfsError('ENOTSUP', `${path} in ${tar} has the type "${type}", which is not known here`);

  function numberOf(key: string, inHeader = 0): number {
    const value = Number(`${records.get(key) ?? ''}` || inHeader);
    if (!Number.isFinite(value)) throw brokenTar(tar, `the ${key} of ${path} is no number`);
    return value;
  }

  /** The number counts, since the names are those of the machine that made the tar, unless we made it. */
  function ownerOf(idKey: 'uid' | 'gid', nameKey: 'uname' | 'gname'): string {
    const id = numberOf(idKey, header[idKey]);
    if (!Number.isInteger(id) || id < 0 || id > MAX_OWNER_ID)
      throw brokenTar(tar, `${path} has the ${idKey} ${id}`);
    const name = `${records.get(nameKey) ?? header[nameKey] ?? ''}`;
    return name !== '' && `${records.get(NAMED_OWNERS.key)}` === NAMED_OWNERS.value ? name : `${id}`;
  }

  const mtime = numberOf('mtime', Number(header.mtime ?? 0) / 1000);
  return {
    kind,
    size: kind === 'file' ? map.size : 0,
    mode: (header.mode ?? 0) & ALL_MODE_BITS,
    mtime: storableTime(mtime, `${path} in ${tar}`, {
      sourceDate: options.sourceDate,
      onProblem: options.onProblem,
      archive: true,
    }),
    uid: ownerOf('uid', 'uname'),
    gid: ownerOf('gid', 'gname'),
    xattrs: xattrsOf(member, tar, options),
    ...(kind === 'file' && { read: contentOf(input, place, map) }),
    ...(kind === 'symlink' && { target: member.linkPath }),
    ...(isDevice(kind) && {
      major: numberOf('SCHILY.devmajor', header.devmaj),
      minor: numberOf('SCHILY.devminor', header.devmin),
    }),
  };
}

/** Made here, so that it does not keep the member's headers in memory. */
function contentOf(input: TarInput, place: number, map: Member['map']): SourceNode['read'] {
  return (buffer) => readContent(input, place, map, buffer);
}

function xattrsOf(
  { path, records }: Member,
  tar: string,
  { onProblem }: SourceOptions,
): SourceNode['xattrs'] {
  const lose = (what: string): void =>
    onProblem?.(new LogfsError('ENOTSUP', `${path} in ${tar} loses ${what}`));
  const all = xattrsIn(records);
  const kept = all.filter(([name]) => LINUX_XATTR.test(name));
  for (const [name] of all)
    if (!LINUX_XATTR.test(name)) lose(`the attribute ${name}, which is not one of Linux's`);
  const hasList = ['access', 'default'].some(
    (which) =>
      records.get(`SCHILY.acl.${which}`)?.length &&
      !kept.some(([name]) => name === `system.posix_acl_${which}`),
  );
  if (hasList) lose('its access control list');
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}
