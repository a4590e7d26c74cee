import type { Region } from '../media/block.js';
import type { BlockFrames, StoredFrame } from './frame.js';
import { withoutPassedOver } from './opening.js';

/** Frames that were written whole and cannot be read. */
export interface Gap {
  /** The files that they changed, where that is known. */
  readonly touched?: readonly number[];
}

export function isGap(link: StoredFrame | Gap): link is Gap {
  return !('serial' in link);
}

/**
 * Puts the frames from serial `from` in order. `blocks` are in order of sequence, and every frame
 * below `proven` is known to have been written whole.
 *
 * Only the last write before a cut can be torn, and it may read well at one mount and not at the next.
 * So a writer opens with two frames in a new block, and the first of them ends whatever came before. A
 * block with one frame may itself be such a torn attempt: it only fills a place that nothing else does.
 */
export function chain(
  blocks: readonly BlockFrames[],
  region: Region,
  from: number,
  proven: number,
): (StoredFrame | Gap)[] {
  const ordered: StoredFrame[] = [];
  const lone = new Map<number, StoredFrame>();
  for (const { frames } of withoutPassedOver(blocks, region)) {
    const [first, second] = frames;
    if (first && !second && !lone.has(first.serial)) lone.set(first.serial, first);
    if (!second) continue;
    for (const serial of lone.keys()) if (serial >= first.serial) lone.delete(serial);
    for (const frame of frames) {
      while ((ordered.at(-1)?.serial ?? -1) >= frame.serial) ordered.pop();
      ordered.push(frame);
    }
  }
  for (const frame of ordered) lone.delete(frame.serial);

  const links: (StoredFrame | Gap)[] = [];
  let expected = from;
  for (const frame of [...ordered, ...lone.values()].sort((a, b) => a.serial - b.serial)) {
    if (frame.serial < from) continue;
    if (frame.serial > expected)
      links.push(frame.serial === expected + 1 ? { touched: frame.touchedBefore } : {});
    links.push(frame);
    expected = frame.serial + 1;
  }
  if (expected < proven) links.push({});
  return links;
}
