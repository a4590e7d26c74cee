import { type Block, bySequence, type Region } from '../../media/block.js';
import type { FoundCheckpoints } from '../append/kept-checkpoints.js';
import type { FoundLog } from '../append/log-writer.js';
import { chain, type Gap, isGap } from '../chain.js';
import { type BlockFrames, encodeFrame, hasRecords, RECORDS_AT, type StoredFrame } from '../frame.js';
import type { Note } from '../notes.js';
import { isUnfinishedOpening } from '../opening.js';
import type { Recovery } from './recovery.js';

/**
 * The log blocks that the kept checkpoints need, and the frames that a writer repeats in a new block. Frames before
 * the newest checkpoint count too: it may be torn, and a mount that did not see it may have moved them.
 */
export function keepLog(
  recovery: Recovery,
  { current, previous, elders = [] }: FoundCheckpoints,
): FoundLog & { unsettled: StoredFrame[] } {
  const { medium, history } = recovery;
  const { leadUp } = history;
  const read = leadUp ? history.logBlocks.with(0, leadUp) : history.logBlocks;
  const frames = framesOf(chain(read, medium.parameters, 0, 0));
  const needed = new Set([...frames.map((frame) => frame.block), ...withRecords(read, medium.parameters)]);
  for (const block of behindTornPairs(read, frames, needed, history.table)) needed.add(block);
  const oldest = Math.min(...[current, previous ?? current, ...elders].map(({ logSequence }) => logSequence));
  const firstReadWhole = current.logSequence + Number(!leadUp);
  const isUnread = ({ sequence }: Block): boolean => sequence >= oldest && sequence < firstReadWhole;
  const { size } = medium.pages('log');
  return {
    blocks: medium.pool
      .inUse('log')
      .sort(bySequence)
      .filter((block) => isUnread(block) || needed.has(block)),
    pagesSinceCheckpoint: framesOf(history.links).reduce(
      (pages, { bytes }) => pages + Math.ceil(bytes.length / size),
      0,
    ),
    unsettled: framesToRepeat(recovery, frames),
  };
}

function framesOf(links: readonly (StoredFrame | Gap)[]): StoredFrame[] {
  return links.filter((link): link is StoredFrame => !isGap(link));
}

/**
 * The last frame, unless the checkpoint proves it whole. If its block holds just two, and they are an unfinished opening
 * or have no records, it is both. That block can then be freed, so mounts that are cut again and again use up no blocks.
 */
function framesToRepeat(recovery: Recovery, frames: readonly StoredFrame[]): StoredFrame[] {
  const { checkpoint, nextSerial } = recovery.history;
  const pair = withFadedTwin(recovery, frames.slice(-2));
  const [first, last = first] = pair;
  if (last?.serial !== nextSerial - 1) return [];
  const fillsBlock =
    first.block === last.block && first.offset === RECORDS_AT && first.serial === last.serial - 1;
  const goesTogether = !pair.some(hasRecords) || isUnfinishedOpening(pair, recovery.medium.parameters);
  if (fillsBlock && goesTogether) return pair;
  return last.serial >= checkpoint.position.serial ? [last] : [];
}

/**
 * A repeated pair may lose its second frame after the first pair was erased. If a checkpoint includes that frame,
 * another empty one must take its place, or the older checkpoint's log would have a gap.
 */
function withFadedTwin({ medium, history }: Recovery, lastFrames: StoredFrame[]): StoredFrame[] {
  const { position } = history.checkpoint;
  const last = lastFrames.at(-1);
  const isHalfPair =
    last?.serial === position.serial - 2 &&
    last.block.sequence > position.sequence &&
    last.offset === RECORDS_AT &&
    !hasRecords(last);
  if (!isHalfPair) return lastFrames;
  const twin = { ...last, serial: last.serial + 1, touchedBefore: [], notes: [] };
  return [last, { ...twin, bytes: encodeFrame(twin, medium.parameters) }];
}

/**
 * The blocks that a repeated pair in the midst of the log was copied from. Its second frame may be torn: a mount that
 * did not see it then went on from the original. That mount has noted the original as in use, if it had the room.
 */
function behindTornPairs(
  logBlocks: readonly BlockFrames[],
  chained: readonly StoredFrame[],
  needed: ReadonlySet<Block>,
  table: ReadonlyMap<number, Note>,
): Block[] {
  const inMidst = new Set(chained.slice(0, -1));
  const replaced = logBlocks.filter(({ block, frames }) => frames.length > 1 && !needed.has(block));
  return logBlocks.flatMap(({ block: copy, frames: [, second, third] }) => {
    if (!second || third || !inMidst.has(second)) return [];
    const originals = replaced.flatMap(({ block, frames }) =>
      block.sequence < copy.sequence && frames.some(({ serial }) => serial === second.serial) ? block : [],
    );
    return originals.filter(
      (block) => block === originals.at(-1) || table.get(block.physical)?.sequence === block.sequence,
    );
  });
}

/**
 * The log blocks at whose inline data a checkpoint may point, even if their frames have been written again.
 * A cut can leave a whole checkpoint that this mount does not see, and a later scan does.
 */
function withRecords(logBlocks: readonly BlockFrames[], region: Region): Block[] {
  const seen = new Set<number>();
  return logBlocks.flatMap(({ block, frames }) => {
    const isLoneCopy = frames.length === 1 && seen.has(frames[0].serial);
    for (const { serial } of frames) seen.add(serial);
    return frames.some(hasRecords) && !isLoneCopy && !isUnfinishedOpening(frames, region) ? [block] : [];
  });
}
