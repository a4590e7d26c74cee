import { LogfsError } from '../../../hal/errors.js';
import { tooDeep } from '../../logfs/entries.js';
import { MAX_DEPTH, MAX_TIME } from '../../logfs/nodes.js';
import { Refusals, type TreeJobOptions } from './job.js';
import type { Kind } from './kinds.js';

/** What is to be stored, apart from its name. Entries that share one are hard links. */
export interface SourceNode {
  readonly kind: Kind;
  /** Of a file's content. */
  readonly size: number;
  readonly mode: number;
  /** In seconds. */
  readonly mtime: number;
  readonly uid?: string;
  readonly gid?: string;
  readonly xattrs?: Readonly<Record<string, Uint8Array>>;
  readonly target?: string;
  readonly major?: number;
  readonly minor?: number;
  /** A folder that the source only implies. Where one exists, it stays as it is. */
  readonly isImplied?: boolean;
  /** Gives a file's content in `buffer`, which it fills each time but the last. */
  read?(buffer: Buffer): Generator<Buffer>;
}

export interface SourceEntry {
  /** What messages call it. */
  readonly source: string;
  /** Its path from the top of the tree, such as `/etc/hosts`. The top's own is empty. */
  readonly path: string;
  readonly node: SourceNode;
}

/** A file or a tree. The top comes first, each folder before its content, and names in order. */
export interface SourceTree {
  readonly entries: readonly SourceEntry[];
  /** Owners, hard links, special bits and extended attributes are to be kept. */
  readonly archive?: boolean;
  /** Symbolic links have been followed, and what else a layout lacks may be given up. */
  readonly dereference?: boolean;
  /** Set where the content was too much to keep, so that the tree is good only for telling its size. */
  readonly isHollow?: boolean;
  close?(): void;
}

export interface SourceOptions extends TreeJobOptions {
  /** Stores what symbolic links lead to. On a layout without them, it also makes copies of hard links. */
  readonly dereference?: boolean;
  /** Stands in for any later modification time. */
  readonly sourceDate?: Date;
}

/** A folder of this computer, or the inside of a tar. A place is a path there that passes through no link. */
export interface Origin {
  /** `undefined` for what is to be left out. */
  nodeAt(place: string, source: string): SourceNode | undefined;
  namesIn(place: string, source: string, refusals: Refusals): string[];
  /** The place that the link at `place` leads to in the end, or why there is none. */
  follow(place: string): string | { readonly code: 'ENOENT' | 'ELOOP' };
}

/** A few links to folders can multiply a tree without end, so what is reached through them has a limit. */
const MOST_FOLLOWED = 1_000_000;

export function checkFollowed(entries: number, tree: string): void {
  if (entries > MOST_FOLLOWED)
    throw new LogfsError('ELOOP', `the links in ${tree} lead to more than ${MOST_FOLLOWED} entries`);
}

/** The nearest time that a volume can hold. Where all was to be kept, the loss is told. */
export function storableTime(
  seconds: number,
  source: string,
  { sourceDate, archive, onProblem }: SourceOptions & { readonly archive?: boolean },
): number {
  const wanted = Math.floor(sourceDate ? Math.min(seconds, sourceDate.getTime() / 1000) : seconds);
  const time = Math.max(0, Math.min(wanted, MAX_TIME));
  if (archive && time !== wanted)
    onProblem?.(new LogfsError('ENOTSUP', `${source} loses its time, which is not between 1970 and 2106`));
  return time;
}

/** For a new volume, whose root is no folder that was there before: one that is only implied counts too. */
export function asWholeVolume(tree: SourceTree): SourceTree {
  const [top, ...rest] = tree.entries;
  return { ...tree, entries: [{ ...top, node: { ...top.node, isImplied: false } }, ...rest] };
}

/** Lists all from the place `top` down. It names every entry that is at fault before it throws. */
export function listEntries(
  origin: Origin,
  top: { readonly place: string; readonly source: string; readonly separator: string },
  options: SourceOptions,
): SourceEntry[] {
  const entries: SourceEntry[] = [];
  const refusals = new Refusals(options);
  const ancestors = new Set<string>();
  let followed = 0;

  function visit(place: string, source: string, path: string, isThroughLink: boolean): void {
    if (isThroughLink) checkFollowed(++followed, top.source);
    const node = origin.nodeAt(place, source);
    if (node?.kind === 'symlink' && options.dereference) visitTarget(place, source, path);
    else if (node) entries.push({ source, path, node });
    if (node?.kind !== 'folder') return;
    if (ancestors.size > MAX_DEPTH) throw tooDeep(source);
    ancestors.add(place);
    const prefix = source.endsWith(top.separator) ? source : source + top.separator;
    for (const name of origin.namesIn(place, prefix, refusals).sort())
      visit(`${place}/${name}`, prefix + name, `${path}/${name}`, isThroughLink);
    ancestors.delete(place);
  }

  function visitTarget(link: string, source: string, path: string): void {
    const place = origin.follow(link);
    const holdsLink = typeof place === 'string' && (ancestors.has(place) || link.startsWith(`${place}/`));
    if (typeof place === 'string' && !holdsLink) visit(place, source, path, true);
    else refusals.add(deadEnd(source, typeof place === 'string' ? 'ELOOP' : place.code));
  }

  visit(top.place, top.source, '', false);
  refusals.throwIfAny();
  return entries;
}

export function deadEnd(link: string, code: 'ENOENT' | 'ELOOP'): LogfsError {
  const fault = code === 'ELOOP' ? 'makes a loop' : 'leads nowhere';
  return new LogfsError(code, `${link} is a link that ${fault}: mend or remove it`);
}

/** Of all files, and of hard links once. */
export function bytesOf({ entries }: SourceTree): number {
  return [...new Set(entries.map(({ node }) => node))].reduce((sum, { size }) => sum + size, 0);
}

/** The full path in a volume of an entry of the tree whose top goes to `top`. */
export function placeOf({ path }: SourceEntry, top: string): string {
  return top === '/' ? path || top : top + path;
}
