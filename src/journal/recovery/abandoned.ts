// Until the log is settled, a mount holds back the free blocks that another reading of its end would need. Mounts that
// are cut again and again fill all the others. Were those held too, the next mount might erase one that matters.

import type { Block } from '../../media/block.js';
import type { Recovery } from './recovery.js';

export interface Abandoned {
  /** What cut mounts have begun, and no torn frame can bring back into use. */
  readonly blocks: ReadonlySet<Block>;
  /** A frame that is unseen now may name the data blocks from this sequence on. */
  readonly dataInDoubtFrom: number;
}

/** `kept` are the log blocks that must not be erased yet. No frame that is surely whole names a block from `firmSequence` on. */
export function findAbandoned(
  { medium, history }: Recovery,
  kept: readonly Block[],
  firmSequence: number,
): Abandoned {
  const opened = history.logBlocks.filter(({ frames }) => frames.length > 1).map(({ block }) => block);
  // If the latest opening fades, the log ends as the mount before it left it.
  const source = opened.at(-2);
  const dataInDoubtFrom = Math.max(firmSequence, source?.sequence ?? 0);
  const needed = new Set([...kept, source]);
  const log = history.logBlocks.map(({ block }) => block).filter((block) => !needed.has(block));
  const data = medium.pool
    .inUse('data')
    .filter(({ sequence }) => sequence >= firmSequence && sequence < dataInDoubtFrom);
  return { blocks: new Set([...log, ...data]), dataInDoubtFrom };
}
