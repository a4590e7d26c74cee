import { LogfsError } from '../../../hal/errors.js';
import { SET_ID_AND_STICKY } from '../../logfs/nodes.js';
import type { Rules } from '../../logfs/records.js';
import { Refusals, type TreeJobOptions } from './job.js';
import { KIND_NAMES, specialBitsOf } from './kinds.js';
import type { SourceEntry, SourceNode, SourceTree } from './source-tree.js';

/** A tree as one layout will store it. */
export interface AdaptedTree extends SourceTree {
  /** What it gives up, to be told once it is sure to be stored. */
  readonly losses: readonly LogfsError[];
  /** Whether it has copies that `archive` would have kept as hard links. */
  readonly copiesLinks: boolean;
}

/** Takes off what was not asked for. What was, and the layout cannot hold, is refused, and every such entry named. */
export function adaptTree(tree: SourceTree, rules: Rules, options: TreeJobOptions): AdaptedTree {
  const holds = new Set(rules.holds);
  const refusals = new Refusals(options);
  const losses: LogfsError[] = [];
  const firstNames = new Map<SourceNode, SourceEntry>();
  let copiesLinks = false;

  const refuse = (what: string, remedy: 'dereference' | 'move it out of the tree'): void =>
    refusals.add(new LogfsError('ENOTSUP', `${what}, which this layout cannot hold`, { remedy }));

  function giveUp(source: string, what: string, isHeld: boolean): void {
    if (isHeld) losses.push(new LogfsError('ENOTSUP', `${source} loses its ${what}`, { remedy: 'archive' }));
    else if (tree.archive && !tree.dereference)
      refusals.add(
        new LogfsError('ENOTSUP', `this layout cannot hold the ${what} of ${source}`, {
          remedy: 'do without',
        }),
      );
    else losses.push(new LogfsError('ENOTSUP', `${source} loses its ${what}, which this layout lacks`));
  }

  function adaptNode({ source, node }: SourceEntry): SourceNode {
    let { kind, mode, xattrs } = node;
    if (kind === 'symlink' && !holds.has('symbolic links'))
      refuse(`${source} is ${KIND_NAMES[kind]}`, 'dereference');
    if (!['folder', 'file', 'symlink'].includes(kind) && !holds.has('special files'))
      refuse(`${source} is ${KIND_NAMES[kind]}`, 'move it out of the tree');
    const holdsBits = holds.has('set-ID and sticky bits');
    if (mode & SET_ID_AND_STICKY && !(tree.archive && holdsBits)) {
      giveUp(source, specialBitsOf(mode), holdsBits);
      mode &= ~SET_ID_AND_STICKY;
    }
    if (xattrs && Object.keys(xattrs).length > 0 && !holds.has('extended attributes')) {
      giveUp(source, 'extended attributes', false);
      xattrs = undefined;
    }
    return mode === node.mode && xattrs === node.xattrs ? node : { ...node, mode, xattrs };
  }

  const entries = tree.entries.map((entry): SourceEntry => {
    const first = entry.node.kind === 'folder' ? undefined : firstNames.get(entry.node);
    if (first && holds.has('hard links')) {
      if (tree.archive) return { ...entry, node: first.node };
      copiesLinks = true;
    } else if (first && tree.archive && !tree.dereference)
      refuse(`${entry.source} is a hard link to ${first.source}`, 'dereference');
    const node = first ? { ...first.node } : adaptNode(entry);
    const adapted = node === entry.node ? entry : { ...entry, node };
    if (!first) firstNames.set(entry.node, adapted);
    return adapted;
  });
  refusals.throwIfAny();
  return { ...tree, entries, losses, copiesLinks };
}
