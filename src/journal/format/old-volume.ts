import { hasCode } from '../../../hal/errors.js';
import { type Block, blocksOf, bySequence, contains } from '../../media/block.js';
import type { Device } from '../../media/medium.js';
import type { Pool } from '../../media/pool.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import { blockAt, type Scan, type Tags } from '../../media/tagged/scan.js';
import { isTag, MAX_SEQUENCE, type Tagging } from '../../media/tagged/tag.js';
import { BrokenRule } from '../../util/assert.js';
import { readAllAnchors } from '../anchor.js';
import { isGap } from '../chain.js';
import { hasRecords } from '../frame.js';
import { findJournal } from '../recovery/find-journal.js';
import { rebuild } from '../recovery/rebuild.js';
import type { Recovery } from '../recovery/recovery.js';

/** The volume that a format replaces. */
export interface OldVolume {
  /** At least one block is free, so that the format's first write harms nothing that the volume needs. */
  readonly pool: Pool;
  /** The blocks to erase, in this order, so that a mount finds the volume only by a scan, and finds it whole. */
  leadingBlocks(): Promise<number[]>;
}

/**
 * Gives nothing if the volume can no longer be read. A format that was cut in its first checkpoint may seem to have ended
 * a volume now, and not at the next mount. So that volume counts as the old one, and the blocks that hide it as `hiding`.
 */
export async function readOldVolume(
  device: Device,
  tagging: Tagging,
  tags: Tags,
  hiding?: readonly Block[],
): Promise<OldVolume | undefined> {
  let scan: Scan | undefined;
  let recovery: Recovery;
  try {
    scan = await findJournal(device, tagging, tags);
    recovery = await rebuild(scan, tagging);
  } catch (error) {
    if (error instanceof BrokenRule) throw error;
    if (!hasCode(error, 'ENOVOLUME', 'EIO', 'ENOTSUP', 'EINVAL', 'EROFS')) throw error;
    if (!scan?.blocks.every(({ kind }) => kind === 'checkpoint')) return undefined;
    const { medium, blocks } = scan;
    return readOldVolume(
      device,
      tagging,
      tags.map((tag) => (medium.isOurs(tag) ? 'blank' : tag)),
      hiding ?? blocks,
    );
  }
  const { pool } = recovery.medium;
  for (const block of hiding ?? []) {
    if (contains(pool.region, block.physical) && pool.isFree(block.physical))
      pool.set(block.physical, { ...block, sequence: MAX_SEQUENCE });
  }
  const isTaken = (physical: number): boolean =>
    pool.state(physical) === 'bad' || isNeeded(physical, tags, pool);
  if (blocksOf(pool.region).every(isTaken)) pool.set(leastMissed(recovery).physical, 'dirty');
  return {
    pool,
    leadingBlocks: async () => [
      ...hiddenAnchors(recovery.medium, tags),
      ...(await outdatedHeadsAndAnchors(recovery.medium, tags)),
    ],
  };
}

/** Those of a volume before this one, which a format that was cut short has only hidden by its own first block. */
function hiddenAnchors({ anchored, identity }: TaggedMedium, tags: Tags): number[] {
  return tags.flatMap((tag, physical) =>
    anchored && isTag(tag) && tag.kind === 'anchor' && tag.volume < identity.volume ? physical : [],
  );
}

/**
 * A torn erase can leave any anchor of a block as its last. A mount follows one only if the checkpoint before its
 * own is there too. So all checkpoints go first that are older than the newest which an anchor names.
 */
async function outdatedHeadsAndAnchors(medium: TaggedMedium, tags: Tags): Promise<number[]> {
  const blocks = medium.anchored
    ? tags.flatMap((tag, physical) => (medium.isOurs(tag) ? blockAt(physical, tag) : []))
    : [];
  const anchors: Block[] = [];
  let newestNamed = 0;
  for (const block of blocks.filter(({ kind }) => kind === 'anchor').sort(bySequence)) {
    const found = await readAllAnchors(medium, block);
    if (!found.some(({ traits }) => traits?.witnessOnly)) anchors.push(block);
    for (const { checkpoint } of found) newestNamed = Math.max(newestNamed, checkpoint[0]?.sequence ?? 0);
  }
  const heads = blocks.filter(
    ({ kind, label, sequence }) => kind === 'checkpoint' && label === 0 && sequence < newestNamed,
  );
  return [...heads, ...anchors].map(({ physical }) => physical);
}

/** Whether the old volume may need a block. A mount may follow an anchor that a scan counts as free. */
export function isNeeded(physical: number, tags: Tags, old?: Pool): boolean {
  const tag = tags[physical];
  if (!old || !contains(old.region, physical)) return isTag(tag);
  return old.state(physical) === 'used' || (isTag(tag) && tag.kind === 'anchor');
}

/**
 * The block to give up when all seem to be in use. That happens after mounts that were cut before they logged
 * anything, and left a tag on every free block. No whole frame names such a block, and a torn frame is least
 * likely to name the oldest. If there is none, the volume can do without its older checkpoint.
 */
function leastMissed({ medium: { pool }, history }: Recovery): Block {
  const inLog = new Set([
    ...history.links.flatMap((link) => (isGap(link) ? [] : link.block)),
    ...history.logBlocks.flatMap(({ block, frames }) => (frames.some(hasRecords) ? block : [])),
  ]);
  const unlogged = [...pool.inUse('data'), ...pool.inUse('log')].filter(
    (block) => block.sequence >= history.nextSequence && !inLog.has(block),
  );
  return (unlogged.length > 0 ? unlogged : pool.inUse('checkpoint')).sort(bySequence)[0];
}
