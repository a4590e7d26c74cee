import type { Changer } from './changer.js';
import { xattrCost, xattrsCost } from './costs.js';
import { pathError } from './errors.js';
import { checkHolds } from './extras.js';
import { isStorableText } from './names.js';
import { Folder, type Node, pathOf, Special, STICKY } from './nodes.js';
import { type Caller, checkOwnership, checkRights, isUnchecked, READ, WRITE } from './permissions.js';
import type { Rules, XattrChange, XattrRecord } from './records.js';

export const MAX_XATTR_NAME_BYTES = 255;
export const MAX_XATTR_VALUE_BYTES = 4096;
/** For all of one node, as `xattrCost` counts them. */
export const MAX_XATTRS_BYTES: number = 64 * 1024;
/** What one step may log of targets and values: no upkeep can free a block in the middle of it. */
export const STEP_BYTES: number = 12 + MAX_XATTR_NAME_BYTES + MAX_XATTR_VALUE_BYTES;

/** Linux's file capabilities. Like a set-ID bit, they end with a new owner or new content. */
const CAPABILITIES = 'security.capability';

export type Xattrs = ReadonlyMap<string, Uint8Array>;

export const NO_XATTRS: Xattrs = new Map();

export interface XattrConditions {
  /** Refuses an attribute that exists, with `EEXIST`. */
  readonly mustBeNew?: boolean;
  /** Refuses one that does not, with `ENODATA`. */
  readonly mustExist?: boolean;
}

/** The namespaces that Linux has for the system. Any other name is treated as one of `user.`. */
function namespaceOf(name: string): string {
  return /^(security|trusted|system)\./.exec(name)?.[1] ?? 'user';
}

function checkXattrName(rules: Rules, name: string, path: string): void {
  checkHolds(rules, 'extended attributes', path);
  if (typeof name !== 'string' || name === '' || !isStorableText(name))
    throw pathError('EINVAL', path, 'not a valid name for an extended attribute');
  if (Buffer.byteLength(name) > MAX_XATTR_NAME_BYTES)
    throw pathError(
      'ERANGE',
      path,
      `the name of an extended attribute has ${MAX_XATTR_NAME_BYTES} bytes at most`,
    );
}

function checkNamespace(name: string, isSpecial: boolean, caller: Caller, path: string): void {
  const namespace = namespaceOf(name);
  if ((namespace === 'security' || namespace === 'trusted') && !isUnchecked(caller))
    throw pathError('EPERM', path, `only the administrator may change ${name}`);
  if (name.startsWith('user.') && isSpecial)
    throw pathError('EPERM', path, `only a file or a folder can have ${name}`);
}

/** Checks attributes that a node is to get, beside those that it `has`. */
export function checkXattrs(
  rules: Rules,
  xattrs: Xattrs,
  { has, isSpecial }: { has?: Xattrs; isSpecial: boolean },
  caller: Caller,
  path: string,
): void {
  for (const [name, value] of xattrs) {
    checkXattrName(rules, name, path);
    checkNamespace(name, isSpecial, caller, path);
    if (value.length > MAX_XATTR_VALUE_BYTES)
      throw pathError(
        'E2BIG',
        path,
        `${name} has ${value.length} bytes, and the most is ${MAX_XATTR_VALUE_BYTES}`,
      );
  }
  if (xattrs.size > 0 && xattrsCost(new Map([...(has ?? []), ...xattrs])) > MAX_XATTRS_BYTES)
    throw pathError('E2BIG', path, `its extended attributes would take more than ${MAX_XATTRS_BYTES} bytes`);
}

function checkMayChange(node: Node, name: string, caller: Caller): void {
  if (namespaceOf(name) === 'system' || (node instanceof Folder && node.mode & STICKY))
    checkOwnership(caller, node);
  else checkRights(caller, node, WRITE);
}

function isVisible(name: string, caller: Caller): boolean {
  return caller.administrator === true || namespaceOf(name) !== 'trusted';
}

function missing(name: string, path: string): Error {
  return pathError('ENODATA', path, `no extended attribute ${name}`);
}

export function listXattrs(node: Node, caller: Caller): string[] {
  return [...(node.xattrs?.keys() ?? [])].filter((name) => isVisible(name, caller)).sort();
}

export function getXattr(rules: Rules, node: Node, name: string, caller: Caller): Buffer {
  checkXattrName(rules, name, pathOf(node));
  if (namespaceOf(name) === 'user') checkRights(caller, node, READ);
  const value = isVisible(name, caller) ? node.xattrs?.get(name) : undefined;
  if (!value) throw missing(name, pathOf(node));
  return Buffer.from(value);
}

/** Without a value, it removes the attribute. */
export async function changeXattr(
  store: Changer,
  node: Node,
  [name, value]: XattrChange,
  { mustBeNew, mustExist }: XattrConditions,
  caller: Caller,
): Promise<void> {
  const path = pathOf(node);
  const kind = { has: node.xattrs, isSpecial: node instanceof Special };
  store.checkWritable();
  checkXattrs(
    store.tree.rules,
    new Map([[name, value ?? new Uint8Array(0)]]),
    value ? kind : { isSpecial: false },
    caller,
    path,
  );
  checkMayChange(node, name, caller);
  const old = node.xattrs?.get(name);
  if (old && mustBeNew) throw pathError('EEXIST', path, `it has an extended attribute ${name} already`);
  if (!old && (mustExist || !value)) throw missing(name, path);
  const growth = (value ? xattrCost(name, value.length) : 0) - (old ? xattrCost(name, old.length) : 0);
  if (growth > 0) await store.beginGrowth(node, 0, growth);
  else await store.begin();
  await store.commit(node, [{ type: 'xattr', id: node.id, ctime: store.now(), changes: [[name, value]] }]);
}

/** Groups attributes into steps. The first has `taken` bytes of other values, and may get none. */
export function inSteps(xattrs: Xattrs, taken: number): XattrChange[][] {
  const steps: XattrChange[][] = [[]];
  let bytes = taken;
  for (const [name, value] of xattrs) {
    const cost = xattrCost(name, value.length);
    if (bytes + cost > STEP_BYTES) {
      steps.push([]);
      bytes = 0;
    }
    steps[steps.length - 1].push([name, value]);
    bytes += cost;
  }
  return steps;
}

export function dropCapabilities({ id, xattrs }: Node, now: number): XattrRecord[] {
  return xattrs?.has(CAPABILITIES)
    ? [{ type: 'xattr', id, ctime: now, changes: [[CAPABILITIES, undefined]] }]
    : [];
}
