import type { Files } from '../../volume/files.js';
import type { Stats } from '../../volume/stats.js';

export interface WalkedEntry {
  readonly path: string;
  /** The last name of the path. */
  readonly name: string;
  /** 0 for the entry that the walk started at. */
  readonly depth: number;
  /** Of the entry itself: no link is followed. */
  readonly stats: Stats;
}

export interface WalkOptions {
  /** By default a folder comes right before its content. `bytes` is the order of the whole paths in UTF-8. */
  readonly order?: 'folder first' | 'content first' | 'bytes';
  /** How many folders deep to go. By default, all the way. */
  readonly depth?: number;
}

/** Giving an entry, or going into it. */
interface Step {
  readonly name: string;
  readonly stats: Stats;
  readonly enters: boolean;
}

/**
 * The entry at a full path, and all beneath it. A path can be a megabyte long, so it holds only the one that it
 * is at, and the names in the folders on the way there.
 */
export async function* walk(
  files: Files,
  top: string,
  options: WalkOptions = {},
): AsyncGenerator<WalkedEntry> {
  const { order = 'folder first', depth: deepest = Number.POSITIVE_INFINITY } = options;
  let path = top.replace(/\/+$/, '');
  const name = path.slice(path.lastIndexOf('/') + 1);
  const levels = [{ steps: stepsFor([{ name, stats: await files.lstat(top) }], order), prefixLength: 0 }];
  while (levels.length > 0) {
    const depth = levels.length - 1;
    const { steps, prefixLength } = levels[depth];
    const step = steps.pop();
    if (!step) {
      levels.pop();
      continue;
    }
    path = depth === 0 ? top.replace(/\/+$/, '') : `${path.slice(0, prefixLength)}/${step.name}`;
    if (!step.enters) yield { path: path || '/', name: step.name, depth, stats: step.stats };
    else if (depth < deepest)
      levels.push({ steps: stepsFor(await entriesOf(files, path || '/'), order), prefixLength: path.length });
  }
}

async function entriesOf(files: Files, folder: string): Promise<Omit<Step, 'enters'>[]> {
  const found = await files.readdir(folder, { withFileTypes: true });
  // Each level would otherwise keep a whole path of its own.
  return found.map((entry) => ({ name: entry.name, stats: Object.assign(entry, { parentPath: '' }) }));
}

/** The last step comes first. */
function stepsFor(entries: readonly Omit<Step, 'enters'>[], order: WalkOptions['order']): Step[] {
  const ofFolder = order === 'content first' ? [true, false] : [false, true];
  const steps: Step[] = [];
  for (const { name, stats } of entries)
    for (const enters of stats.isDirectory() ? ofFolder : [false]) steps.push({ name, stats, enters });
  if (order !== 'bytes') return steps.reverse();
  return steps
    .map((step) => ({ step, key: Buffer.from(step.enters ? `${step.name}/` : step.name) }))
    .sort((a, b) => b.key.compare(a.key))
    .map(({ step }) => step);
}
