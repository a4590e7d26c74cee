import { type Block, blocksOf, contains } from '../../media/block.js';
import type { Device } from '../../media/medium.js';
import { mapOverlapped } from '../../media/raw.js';
import type { TaggedMedium } from '../../media/tagged/medium.js';
import { blockAt, isCandidate, mediumFor } from '../../media/tagged/scan.js';
import { checkSupported, isTag, type Tag, type Tagging, type Untagged } from '../../media/tagged/tag.js';
import { zoneSize } from '../../media/tagged/zone.js';
import { type Anchor, readAnchor } from '../anchor.js';
import { isGap } from '../chain.js';
import { type Checkpoint, readCheckpoint } from '../checkpoint.js';
import { blockOf } from '../notes.js';
import { sequenceGap } from '../skip.js';
import { type History, type Recovery, readHistory } from './recovery.js';

/** Reads each block's tag at most once. */
class TagCache {
  readonly seen = new Map<number, Tag | Untagged>();
  readonly #tagging: Tagging;

  constructor(tagging: Tagging) {
    this.#tagging = tagging;
  }

  async at(physical: number): Promise<Tag | Untagged> {
    const found = this.seen.get(physical) ?? (await this.#tagging.readTag(physical, true));
    this.seen.set(physical, found);
    return found;
  }
}

/** The quick way to mount. Wherever anything is amiss it gives nothing, and leaves the verdict to a scan. */
export async function followAnchor(
  device: Device,
  tagging: Tagging,
  firstBlock?: number,
): Promise<Recovery | undefined> {
  const tags = new TagCache(tagging);
  const newest = await newestInZone(device, tags, firstBlock);
  if (!newest || newest.firstBlock + newest.blocks > device.flash.geometry.blocks) return undefined;
  const medium = mediumFor(device, tagging, newest);
  const anchorBlocks = [...tags.seen]
    .flatMap(([physical, tag]) =>
      medium.isOurs(tag) && tag.kind === 'anchor' ? [blockAt(physical, tag)] : [],
    )
    .sort((a, b) => b.sequence - a.sequence);
  // Once a newer block is begun, an older one may be half erased, and end with an anchor that is not its last.
  const [block] = anchorBlocks;
  const anchor = block && (await readAnchor(medium, block));
  const history = typeof anchor === 'object' ? await follow(medium, tags, anchor) : undefined;
  if (typeof anchor !== 'object' || !history) return undefined;
  fillPool(medium, history, block);
  if (!(await placesHold(medium, tags, Math.max(anchor.nextSequence, history.nextSequence))))
    return undefined;
  const lastWritten = history.logBlocks.at(-1)?.block.sequence ?? history.checkpoint.position.sequence - 1;
  return {
    medium,
    history,
    scanned: false,
    elders: [],
    lastAnchor: { ...anchor, block },
    anchorBlock: block,
    unwritten: anchor.log.filter(({ sequence }) => sequence > lastWritten),
    anchorBlocks: anchorBlocks.map(({ physical }) => physical),
    unfinishedAnchors: [],
    falseStarts: [],
  };
}

async function newestInZone(device: Device, tags: TagCache, firstBlock?: number): Promise<Tag | undefined> {
  const chipBlocks = device.flash.geometry.blocks;
  for (let physical = firstBlock ?? 0; physical < chipBlocks; physical++) {
    const first = await tags.at(physical);
    if (!isCandidate(first, physical, firstBlock)) continue;
    const zone = blocksOf({ firstBlock: first.firstBlock, blocks: zoneSize(first) });
    const found = await mapOverlapped(
      zone.filter((block) => block < chipBlocks),
      (block) => tags.at(block),
    );
    const newest = found.filter(isTag).reduce((a, b) => (b.volume > a.volume ? b : a), first);
    return newest.firstBlock === first.firstBlock && newest.blocks === first.blocks ? newest : undefined;
  }
  return undefined;
}

async function follow(medium: TaggedMedium, tags: TagCache, anchor: Anchor): Promise<History | undefined> {
  const base = await readCheckpoint(medium, (index) => anchor.checkpoint[index]);
  if (!base || base.checkpoint.formatting) return undefined;
  if (!(await hasFallback(medium, tags, base.checkpoint))) return undefined;
  const written: Block[] = [];
  for (const block of anchor.log) {
    const tag = await tags.at(block.physical);
    if (tag === 'unreadable' || tag === 'marked') return undefined;
    if (medium.isOurs(tag) && tag.sequence === block.sequence) written.push(block);
  }
  const history = await readHistory(medium, base, written, anchor.proven);
  return history.links.some(isGap) ? undefined : history;
}

/**
 * A writer that cuts off the anchors erases both checkpoints. If the newer would not erase, the lack of the older
 * shows that this anchor is one of those. A checkpoint without an older one may be half erased, with nothing to show it.
 */
async function hasFallback(
  medium: TaggedMedium,
  tags: TagCache,
  { previous, notes }: Checkpoint,
): Promise<boolean> {
  if (!previous) return false;
  const noted = notes.find(({ sequence }) => sequence === previous.sequence);
  if (!noted) return true;
  const tag = await tags.at(noted.physical);
  return medium.isOurs(tag) && tag.sequence === noted.sequence;
}

function fillPool(medium: TaggedMedium, history: History, anchor: Block): void {
  const { pool } = medium;
  const { position } = history.checkpoint;
  for (const note of history.table.values()) {
    const block = blockOf(note);
    // Anchors and the recent log are as the anchor says, whatever notes have been written since.
    const superseded =
      block?.kind === 'anchor' || (block?.kind === 'log' && block.sequence >= position.sequence);
    const free = note.state === 'bad' || note.state === 'pledged' ? note.state : 'dirty';
    pool.set(note.physical, block && !superseded ? block : free, note.eraseCount);
  }
  pool.markRecorded(pool.unrecorded);
  for (const block of [anchor, ...history.checkpointBlocks, ...history.logBlocks.map((log) => log.block)]) {
    const noted = history.table.get(block.physical);
    // A log block whose frames were all written again may have been freed since the anchor listed it.
    const outlived =
      block.kind === 'log' && noted && (noted.sequence > block.sequence || noted.state === 'bad');
    if (!outlived) pool.set(block.physical, block);
  }
}

/** A programmer that skips bad blocks shifts all that follows one, so it shows in the highest block. */
async function placesHold(medium: TaggedMedium, tags: TagCache, nextSequence: number): Promise<boolean> {
  const highest = medium.pool
    .inUse()
    .filter(({ kind }) => kind === 'data' || kind === 'boot')
    .reduce<Block | undefined>((a, b) => (a && a.physical > b.physical ? a : b), undefined);
  const top = highest && (await tags.at(highest.physical));
  if (highest && !(medium.isOurs(top) && top.sequence === highest.sequence)) return false;
  medium.doubtPlaces();
  let latest = nextSequence;
  for (const [physical, tag] of tags.seen) {
    // A block of the zone that has lost its tag may hold a newer anchor than the one that was followed.
    const isSpoilt = tag === 'unreadable' || tag === 'marked';
    if (
      isSpoilt &&
      contains(medium.parameters, physical) &&
      medium.pool.inZone(physical) &&
      medium.pool.state(physical) !== 'bad'
    )
      return false;
    if (!isTag(tag) || tag.volume !== medium.identity.volume) continue;
    checkSupported(tag, medium.layout);
    // A block with so high a number was written by a later mount, whose anchor must have been lost.
    const tooNew = tag.kind !== 'anchor' && tag.sequence >= nextSequence + sequenceGap(medium.parameters);
    if (tooNew || medium.isMisplaced(tag, physical)) return false;
    latest = Math.max(latest, tag.sequence + 1);
  }
  medium.skipToSequence(latest);
  return true;
}
