import { hasCode, LogfsError } from '../../../hal/errors.js';
import { contains, type Region } from '../../media/block.js';
import { noVolume } from '../../media/errors.js';
import type { Device, OpenOptions } from '../../media/medium.js';
import { chooseTaggedSite } from '../../media/tagged/place/choose.js';
import { findTaggedSites } from '../../media/tagged/place/sites.js';
import { guessingTagging, taggingAt, tagsAt } from '../../media/tagged/place/view.js';
import { mayShareSequence, scanTags, type Tags } from '../../media/tagged/scan.js';
import { isTag, type Tagging } from '../../media/tagged/tag.js';
import { BrokenRule } from '../../util/assert.js';
import { blockOf } from '../notes.js';
import { readTable } from '../table.js';
import { findJournal } from './find-journal.js';
import { followAnchor } from './follow-anchor.js';
import { rebuild } from './rebuild.js';
import type { Recovery } from './recovery.js';

/** Finds the volume, its checkpoint, the log after it and the state of every block. It writes nothing. */
export async function recover(device: Device, tagging: Tagging, options: OpenOptions): Promise<Recovery> {
  const recovery = await findAndRecover(device, tagging, options);
  if (recovery.history.checkpoint.formatting) {
    throw new LogfsError(
      'ENOVOLUME',
      'the device holds no logfs volume: a format was cut short, so format it again',
    );
  }
  return recovery;
}

/** As `followAnchor`, for a volume whose place is known. */
export function followAnchorAt(
  device: Device,
  tagging: Tagging,
  region: Region,
): Promise<Recovery | undefined> {
  return followAnchor(device, taggingAt(region, tagging), region.firstBlock);
}

/** Most volumes lie where their tags or the caller say, so the chip is searched only if that proves wrong. */
async function findAndRecover(device: Device, tagging: Tagging, options: OpenOptions): Promise<Recovery> {
  const { firstBlock } = options;
  const mayFollow = tagging.anchored && !options.scan;
  const guessing = guessingTagging(tagging, device.flash.geometry.blocks, firstBlock);
  const quick = mayFollow && (await followAnchor(device, guessing, firstBlock));
  if (quick) return quick;

  const tags = await scanTags(device, guessing);
  const guessed = await rebuildFrom(device, guessing, tags, firstBlock).catch(asVerdict);
  if (!(guessed instanceof Error) && isInPlace(guessed, tags, firstBlock)) return guessed;

  const sites = await findTaggedSites(device, tagging, tags, readTable);
  const site = chooseTaggedSite(device, tagging, tags, sites, firstBlock);
  if (site) {
    const followed = mayFollow && site.shift && (await followAnchorAt(device, tagging, site));
    return followed || rebuildFrom(device, taggingAt(site, tagging), tagsAt(site, tags), site.firstBlock);
  }
  if (guessed instanceof Error) throw guessed;
  const { checkpoint, checkpointBlocks } = guessed.history;
  const liesElsewhere = sites.some((other) => other.whole && contains(other, checkpointBlocks[0].physical));
  if ((liesElsewhere || guessed.medium.displaced) && !checkpoint.formatting) throw noVolume();
  return guessed;
}

async function rebuildFrom(
  device: Device,
  tagging: Tagging,
  tags: Tags,
  firstBlock?: number,
): Promise<Recovery> {
  return rebuild(await findJournal(device, tagging, tags, firstBlock), tagging);
}

/** Keeps what may only mean that the volume was looked for in the wrong place. */
function asVerdict(error: unknown): Error {
  if (error instanceof BrokenRule || !hasCode(error, 'ENOVOLUME', 'EIO')) throw error;
  return error as Error;
}

/** Whether blocks that the journal notes are where it says and nowhere else, with none of another's among them. */
function isInPlace({ medium, history }: Recovery, tags: Tags, firstBlock?: number): boolean {
  if (firstBlock !== undefined && firstBlock !== medium.parameters.firstBlock) return false;
  // A programmer that skipped a block which the journal does not know as bad may have started before it.
  if (medium.pool.inState('bad').some((physical) => history.table.get(physical)?.state !== 'bad'))
    return false;
  const noted = new Map(
    [...history.table.values()].filter(blockOf).map((note) => [note.sequence, note.physical]),
  );
  const places = new Set(noted.values());
  let confirmed = false;
  for (const [physical, tag] of tags.entries()) {
    if (!isTag(tag) || !contains(medium.parameters, physical)) continue;
    const notedAt = medium.isOurs(tag) ? noted.get(tag.sequence) : undefined;
    const intrudes = places.has(physical) && (!medium.isOurs(tag) || tag.blocks !== medium.parameters.blocks);
    const hasMoved = (notedAt ?? physical) !== physical && !mayShareSequence(tag.kind);
    if (intrudes || hasMoved) return false;
    confirmed ||= notedAt === physical;
  }
  return confirmed;
}
