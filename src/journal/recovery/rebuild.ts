import { LogfsError } from '../../../hal/errors.js';
import { type Block, blocksOf, bySequence, contains } from '../../media/block.js';
import { cutShort, noVolume } from '../../media/errors.js';
import type { Medium } from '../../media/medium.js';
import { mapOverlapped } from '../../media/raw.js';
import type { Scan } from '../../media/tagged/scan.js';
import { isTag, type Tagging } from '../../media/tagged/tag.js';
import { readAnchor } from '../anchor.js';
import type { KeptCheckpoint } from '../append/kept-checkpoints.js';
import { isGap } from '../chain.js';
import { readCheckpoint } from '../checkpoint.js';
import { blockOf } from '../notes.js';
import { type History, type Recovery, readHistory } from './recovery.js';

/** The sure way to mount: the newest whole checkpoint among all the tags, and every log block after it. */
export async function rebuild(scan: Scan, tagging: Tagging): Promise<Recovery> {
  const { medium } = scan;
  const blocks = scan.blocks.toSorted(bySequence);
  const newestFirst = (kind: Block['kind']): Block[] =>
    blocks.filter((block) => block.kind === kind).reverse();
  const anchors = newestFirst('anchor');
  const witness = anchors.length > 0 ? await readAnchor(medium, anchors[0]) : 'unfinished';
  const { proven = 0, nextSequence = 0 } = typeof witness === 'object' ? witness : {};

  const parts = new Map(newestFirst('checkpoint').map((block) => [block.sequence, block]));
  for (const head of parts.values()) {
    if (head.label !== 0) continue;
    const base = await readCheckpoint(medium, (index) => parts.get(head.sequence + index));
    if (!base) continue;
    const history = await readHistory(medium, base, newestFirst('log').reverse(), proven);
    // A log that was sealed after it shows that the format ended, and so that its later checkpoints are lost.
    if (base.checkpoint.formatting && history.links.some((link) => !isGap(link) && link.seals)) break;
    await fillPool(scan, tagging, history);
    const latest = Math.max(history.nextSequence, nextSequence, blocks[blocks.length - 1].sequence + 1);
    medium.skipToSequence(latest);
    const anchorBlock = medium.anchored ? await newestFinished(medium, anchors) : undefined;
    if (anchorBlock) medium.pool.set(anchorBlock.physical, anchorBlock);
    return {
      medium,
      history,
      scanned: true,
      elders: await eldersOf(medium, history, parts),
      lastAnchor: typeof witness === 'object' ? { ...witness, block: anchors[0] } : undefined,
      anchorBlock,
      unwritten: [],
      anchorBlocks: medium.anchored ? anchors.map((block) => block.physical) : [],
      unfinishedAnchors: anchors
        .filter(({ sequence }) => sequence > (anchorBlock?.sequence ?? 0))
        .map((block) => block.physical)
        .filter((physical) => medium.pool.inZone(physical) && medium.pool.isFree(physical)),
      falseStarts: scan.falseStarts.filter((physical) => contains(medium.parameters, physical)),
    };
  }
  const { firstBlock, blocks: count } = medium.parameters;
  if (firstBlock + count > scan.tags.length) throw cutShort(medium.parameters, scan.tags.length);
  // Format writes a checkpoint first, so a volume that has other blocks once had one.
  if (blocks.every((block) => block.kind === 'checkpoint')) throw noVolume();
  throw new LogfsError('EIO', 'the volume is damaged beyond repair: neither of its checkpoints can be read');
}

async function eldersOf(
  medium: Medium,
  { checkpoint: { previous }, checkpointBlocks: [head] }: History,
  parts: ReadonlyMap<number, Block>,
): Promise<KeptCheckpoint[]> {
  if (previous && parts.has(previous.sequence)) return [];
  const elders: KeptCheckpoint[] = [];
  for (const { label, sequence, physical } of parts.values()) {
    if (label !== 0 || sequence >= head.sequence || !medium.pool.owner(physical)) continue;
    const found = await readCheckpoint(medium, (index) => parts.get(sequence + index));
    // A format's first counts too: should the others fade, it shows that there is no volume, and no damaged one.
    if (found) elders.push({ blocks: found.blocks, logSequence: found.checkpoint.position.sequence });
  }
  return elders;
}

/**
 * The block of anchors to keep while the others are erased. An unfinished one will not do: its tag may be torn, and
 * a mount that misses it would follow an older block that is half erased.
 */
async function newestFinished(medium: Medium, newestFirst: readonly Block[]): Promise<Block | undefined> {
  const good = newestFirst.filter(({ physical }) => medium.pool.state(physical) !== 'bad');
  for (const block of good) if ((await readAnchor(medium, block)) !== 'unfinished') return block;
  return undefined;
}

/** The tags say what is where. The journal adds what tags cannot: wear, failures, and what is free. */
async function fillPool({ medium, tags, blocks }: Scan, tagging: Tagging, history: History): Promise<void> {
  const { pool } = medium;
  const { table } = history;
  const found = new Map(blocks.map((block) => [block.physical, block]));
  const notedAt = new Map([...table.values()].filter(blockOf).map((note) => [note.sequence, note.physical]));
  if (blocks.some(({ sequence, physical }) => (notedAt.get(sequence) ?? physical) !== physical))
    medium.markDisplaced();
  const sequences = new Set(blocks.map((block) => block.sequence));
  for (const [physical, { state, sequence }] of table) {
    const isLost =
      physical >= tags.length && (state === 'data' || state === 'boot') && !sequences.has(sequence);
    if (isLost) throw cutShort(medium.parameters, tags.length);
  }
  const complete = !medium.displaced && !history.links.some(isGap);
  const read = new Set([...history.checkpointBlocks, ...history.logBlocks.map((log) => log.block)]);
  const places = blocksOf(medium.parameters);
  const marked = await mapOverlapped(places, async (physical) => {
    const tag = tags[physical];
    // A dump may lack the volume's last blocks.
    return !isTag(tag) && (tag === undefined || tag === 'marked' || tagging.hasOtherMark(physical));
  });

  for (const [index, physical] of places.entries()) {
    const { state = 'free', eraseCount = 0 } = table.get(physical) ?? {};
    const tag = tags[physical];
    const block = found.get(physical);
    const count = Math.max(eraseCount, isTag(tag) ? tag.eraseCount : 0);
    if (marked[index] || (state === 'bad' && !(block && (medium.displaced || read.has(block))))) {
      pool.set(physical, 'bad', count);
    } else if (!block || block.kind === 'anchor') {
      // A layout with anchors scans only when something is amiss, and then the journal may have missed a program.
      const pledged = !medium.anchored && complete && state === 'pledged' && tag === 'blank';
      pool.set(physical, pledged ? 'pledged' : 'dirty', count);
    } else {
      const freed = complete && state === 'free' && block.sequence < history.nextSequence;
      // Whether a checkpoint from the fallback on is needed does not depend on notes, which may lag.
      const mayCount =
        block.kind === 'checkpoint' && block.sequence >= (history.checkpoint.previous?.sequence ?? 0);
      const keep = !freed || read.has(block) || block.kind === 'boot' || mayCount;
      pool.set(physical, keep ? block : 'dirty', count);
    }
    const noted = table.get(physical);
    const now = pool.owner(physical)?.sequence ?? 0;
    const agrees = noted?.sequence === now && (state === 'pledged') === (pool.state(physical) === 'pledged');
    if (agrees && (state === 'bad') === (pool.state(physical) === 'bad')) pool.markRecorded([physical]);
  }
}
