import { bySequence } from '../../media/block.js';
import type { FoundCheckpoints, KeptCheckpoint, KnownWholeTo } from '../append/kept-checkpoints.js';
import { isGap } from '../chain.js';
import type { StoredFrame } from '../frame.js';
import { Journal } from '../journal.js';
import { sequenceGap } from '../skip.js';
import { findAbandoned } from './abandoned.js';
import { keepLog } from './keep-log.js';
import type { History, Recovery } from './recovery.js';
import { findContestedClose, findShortCuts } from './short-cuts.js';

/** Decides which of the blocks that a mount found the journal needs, and starts it there. It writes nothing. */
export function takeOver(recovery: Recovery, wearSpread: number = Number.POSITIVE_INFINITY): Journal {
  const { medium, history, scanned, lastAnchor, anchorBlock, anchorBlocks, falseStarts } = recovery;
  const checkpoints = keepCheckpoints(recovery);
  const { unsettled, ...log } = keepLog(recovery, checkpoints);
  const shortCuts = findShortCuts(recovery, unsettled);
  const block = anchorBlock ?? shortCuts.anchor?.block;
  const witnessOnly =
    !medium.anchored || (lastAnchor?.block === block && lastAnchor?.traits?.witnessOnly === true);
  if (block && !anchorBlock) {
    // Every mount finds it by its tag, so no frame need spend a note on it.
    medium.pool.set(block.physical, block);
    medium.pool.markRecorded([block.physical]);
  }
  const firmSequence = firmSequenceOf(history, unsettled);
  const contestedClose = findContestedClose(recovery, log.blocks);
  const abandoned = findAbandoned(recovery, [...log.blocks, ...(contestedClose?.rivals ?? [])], firmSequence);
  medium.spareDataFrom(abandoned.dataInDoubtFrom);
  return new Journal(medium, {
    checkpoints,
    log,
    anchors: {
      newest: block && { block, witnessOnly },
      older: anchorBlocks,
      unfinished: recovery.unfinishedAnchors,
    },
    wearSpread,
    nextSerial: history.nextSerial,
    unsettled,
    shortCuts,
    contestedClose,
    abandoned: abandoned.blocks,
    hiddenSequences: sequenceGap(medium.parameters),
    unusedSequence: firmSequence + sequenceGap(medium.parameters) / 2,
    scanned,
    falseStarts,
  });
}

/** A sequence that every later mount will find recorded, whichever torn frames and tags it sees. */
function firmSequenceOf(
  { links, checkpoint, nextSerial }: History,
  unsettled: readonly StoredFrame[],
): number {
  const firstInDoubt = unsettled[0]?.serial ?? nextSerial;
  const lastFirm = links.findLast((link): link is StoredFrame => !isGap(link) && link.serial < firstInDoubt);
  return (lastFirm ?? checkpoint).nextSequence;
}

/** Keeps the checkpoint that was read, and the one that it names as its fallback or else its elders. It frees any others. */
function keepCheckpoints({ medium, history, elders }: Recovery): FoundCheckpoints {
  const { checkpoint, checkpointBlocks } = history;
  const others = medium.pool.inUse('checkpoint').filter((block) => !checkpointBlocks.includes(block));
  const { sequence = 0, parts = 0, logSequence = 0 } = checkpoint.previous ?? {};
  const older = others.filter((block) => block.sequence >= sequence && block.sequence < sequence + parts);
  const previous =
    parts > 0 && older.length === parts ? { blocks: older.sort(bySequence), logSequence } : undefined;
  const kept = new Set([...(previous?.blocks ?? []), ...elders.flatMap(({ blocks }) => blocks)]);
  for (const block of others) if (!kept.has(block)) medium.release(block, 'held');
  const current: KeptCheckpoint = {
    blocks: checkpointBlocks,
    logSequence: checkpoint.position.sequence,
    content: medium.anchored ? checkpoint : undefined,
    // One checkpoint is always whole.
    knownWholeTo: kept.size === 0 ? 'all mounts' : reachOfProof(history),
  };
  return { current, previous, elders };
}

/** The last frame of the log may be torn, until this mount has written it again. */
function reachOfProof({ proof, links }: History): KnownWholeTo | undefined {
  return proof && (proof === links.at(-1) ? 'this mount' : 'all mounts');
}
