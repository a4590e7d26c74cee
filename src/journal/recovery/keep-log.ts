import { type Block, bySequence } from '../../media/block.js';
import type { FoundCheckpoints } from '../append/kept-checkpoints.js';
import type { FoundLog } from '../append/log-writer.js';
import { chain, type Gap, isGap } from '../chain.js';
import { type BlockFrames, encodeFrame, hasRecords, RECORDS_AT, type StoredFrame } from '../frame.js';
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
  const frames = framesOf(chain(read, medium.parameters));
  const needed = new Set([...frames.map((frame) => frame.block), ...withRecords(read)]);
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
 * The last frame, unless the checkpoint proves it whole. If its block holds just two and neither has records, it is
 * both. That block can then be freed, so mounts that are cut again and again use up no blocks.
 */
function framesToRepeat(recovery: Recovery, frames: readonly StoredFrame[]): StoredFrame[] {
  const { checkpoint, nextSerial } = recovery.history;
  const pair = withFadedTwin(recovery, frames.slice(-2));
  const [first, last = first] = pair;
  if (last?.serial !== nextSerial - 1) return [];
  const fillsBlock =
    first.block === last.block && first.offset === RECORDS_AT && first.serial === last.serial - 1;
  if (fillsBlock && !pair.some(hasRecords)) return pair;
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
 * The log blocks at whose inline data a checkpoint may point, even if their frames have been written again.
 * A cut can leave a whole checkpoint that this mount does not see, and a later scan does.
 */
function withRecords(logBlocks: readonly BlockFrames[]): Block[] {
  const seen = new Set<number>();
  return logBlocks.flatMap(({ block, frames }) => {
    const isLoneCopy = frames.length === 1 && seen.has(frames[0].serial);
    for (const { serial } of frames) seen.add(serial);
    return frames.some(hasRecords) && !isLoneCopy ? [block] : [];
  });
}
