import type { Block, Region } from '../../media/block.js';
import type { Medium } from '../../media/medium.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import type { StoredAnchor } from '../anchor.js';
import type { KeptCheckpoint } from '../append/kept-checkpoints.js';
import { chain, type Gap, isGap } from '../chain.js';
import type { Checkpoint, Position, StoredCheckpoint } from '../checkpoint.js';
import { type BlockFrames, frameLimit, readFrames, type StoredFrame } from '../frame.js';
import type { Note } from '../notes.js';
import { isOfLaterMount } from '../skip.js';

/** A checkpoint and the log after it. */
export interface History {
  readonly checkpoint: Checkpoint;
  readonly checkpointBlocks: Block[];
  readonly links: (StoredFrame | Gap)[];
  readonly logBlocks: BlockFrames[];
  /** The frame that shows the checkpoint to be whole, since its own writer wrote it next. */
  readonly proof?: StoredFrame;
  /** The first of `logBlocks` from its start, if there is no proof and the checkpoint may follow its opening frames. */
  readonly leadUp?: BlockFrames;
  /** The newest note on each block. */
  readonly table: Map<number, Note>;
  /** No frame or checkpoint that was read knows of a block with this sequence or a higher one. */
  readonly nextSequence: number;
  readonly nextSerial: number;
}

/** What a mount has found. The pool of `medium` is filled in, and its next sequence is above all that were seen. */
export interface Recovery {
  readonly medium: TaggedMedium;
  readonly history: History;
  readonly scanned: boolean;
  /** If the checkpoint has no previous one: all older ones that can be read, newest first. */
  readonly elders: readonly KeptCheckpoint[];
  /** The newest anchor, if it can be read. */
  readonly lastAnchor?: StoredAnchor & { readonly block: Block };
  /** The block of anchors that is in use, where a mount may follow one. */
  readonly anchorBlock?: Block;
  /** Every block with an anchor that a mount may follow, however old, and even if it is bad. */
  readonly anchorBlocks: number[];
  /** Those of them in the zone that are newer than `anchorBlock`, and so unfinished. */
  readonly unfinishedAnchors: number[];
  /** The log blocks that the followed anchor lists after the last that is written. */
  readonly unwritten: readonly Block[];
  /** Free blocks where a format began and got no further than one page. */
  readonly falseStarts: number[];
}

/** `candidates` are log blocks in order of sequence. */
export async function readHistory(
  medium: Medium,
  base: StoredCheckpoint,
  candidates: readonly Block[],
  proven: number,
): Promise<History> {
  const { checkpoint } = base;
  const { position } = checkpoint;
  const logBlocks: BlockFrames[] = [];
  for (const block of candidates) {
    if (block.sequence < position.sequence) continue;
    logBlocks.push(await readFrames(medium, block, block.sequence === position.sequence ? position.page : 0));
  }
  const links = chain(logBlocks, medium.parameters, position.serial, proven);
  const table = new Map(checkpoint.notes.map((note) => [note.physical, note]));
  let { nextSequence } = checkpoint;
  let nextSerial = Math.max(position.serial, proven);
  for (const link of links) {
    if (isGap(link)) continue;
    for (const note of link.notes) table.set(note.physical, note);
    nextSequence = Math.max(nextSequence, link.nextSequence);
    nextSerial = Math.max(nextSerial, link.serial + 1);
  }
  const proof = proofOf(base, links[0], medium.parameters);
  const leadUp = proof ? undefined : await leadUpTo(medium, position, logBlocks[0]);
  return {
    checkpoint,
    checkpointBlocks: base.blocks,
    links,
    logBlocks,
    proof,
    leadUp,
    table,
    nextSequence,
    nextSerial,
  };
}

/** Only its own writer proves a checkpoint. The original's writer proves a copy only by a frame after that. */
function proofOf(
  { checkpoint, blocks }: StoredCheckpoint,
  next: StoredFrame | Gap | undefined,
  region: Region,
): StoredFrame | undefined {
  if (!next || isGap(next)) return undefined;
  return next.nextSequence > blocks[0].sequence && !isOfLaterMount(next, checkpoint, region)
    ? next
    : undefined;
}

async function leadUpTo(
  medium: Medium,
  position: Position,
  open?: BlockFrames,
): Promise<BlockFrames | undefined> {
  const pages = medium.pages('log');
  const isEarly = position.page <= 2 * Math.ceil(frameLimit(pages) / pages.size);
  if (open?.block.sequence !== position.sequence || !isEarly) return undefined;
  const { frames } = await readFrames(medium, open.block);
  // A torn frame after the checkpoint may read otherwise this time.
  return { ...open, frames: [...frames.filter(({ serial }) => serial < position.serial), ...open.frames] };
}
