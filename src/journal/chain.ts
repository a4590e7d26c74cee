import type { Region } from '../media/block.js';
import { type BlockFrames, hasRecords, type StoredFrame } from './frame.js';
import { isOfLaterMount } from './skip.js';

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
  from = 0,
  proven = 0,
): (StoredFrame | Gap)[] {
  const ordered: StoredFrame[] = [];
  const lone = new Map<number, StoredFrame>();
  for (const { frames } of blocks) {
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
  return withWholeCopies(links, blocks, region);
}

/**
 * A mount copies the last frame, which may be torn, and then writes one of its own. If that fades once it has been
 * copied in its turn, the first copy looks like a torn attempt, though it is the only one that is known to be whole.
 * So it takes the original's place where the next frame is a later mount's.
 */
function withWholeCopies(
  links: readonly (StoredFrame | Gap)[],
  blocks: readonly BlockFrames[],
  region: Region,
): (StoredFrame | Gap)[] {
  const lone = blocks.flatMap(({ frames }) => (frames.length === 1 ? frames : []));
  const mayBeTorn = new Set(blocks.map(({ frames }) => frames.at(-1)));
  return links.map((link, index) => {
    const next = links[index + 1];
    if (isGap(link) || !mayBeTorn.has(link) || !hasRecords(link) || !next || isGap(next)) return link;
    if (!isOfLaterMount(next, link, region)) return link;
    const isCopy = ({ serial, records, block }: StoredFrame): boolean =>
      serial === link.serial &&
      block.sequence < next.nextSequence &&
      Buffer.compare(records, link.records) === 0;
    const copy = lone.findLast(isCopy);
    return copy && copy.block.sequence > link.block.sequence ? copy : link;
  });
}
