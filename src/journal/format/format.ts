import { hasCode, LogfsError } from '../../../hal/errors.js';
import type { Flash } from '../../../hal/flash.js';
import { blockSize } from '../../../hal/geometry.js';
import { blocksOf, contains, homeOf, overlap, type Parameters } from '../../media/block.js';
import { type FormatPlan, placesOfOld, vet } from '../../media/format-plan.js';
import type { Device } from '../../media/medium.js';
import type { Pool } from '../../media/pool.js';
import { TaggedMedium } from '../../media/tagged/medium.js';
import { placeTags } from '../../media/tagged/place/view.js';
import { scanTags, type Tags } from '../../media/tagged/scan.js';
import { FORMAT_VERSION, isTag, MAX_VOLUME, type Tag, type Tagging } from '../../media/tagged/tag.js';
import type { Journal } from '../journal.js';
import { NewVolume } from './new-volume.js';
import { isNeeded, type OldVolume, readOldVolume } from './old-volume.js';

/** Erases every good block for a new volume, which exists only once the journal's `endFormat` is done. */
export async function formatJournaled(device: Device, tagging: Tagging, plan: FormatPlan): Promise<Journal> {
  const { flash } = device;
  const { parameters } = plan;
  const coding = tagging.chooseCoding();
  if (homeOf(parameters) + parameters.blocks > tagging.maxBlocks) {
    throw new LogfsError('ENOTSUP', `a ${tagging.name} volume must end by block ${tagging.maxBlocks}`);
  }
  const tags = placeTags(placesOfOld(plan.sites, parameters), await scanTags(device, tagging));
  const isReplaced = (physical: number): boolean => {
    const tag = tags[physical];
    return (
      isTag(tag) && (contains(parameters, physical) || (contains(tag, physical) && overlap(tag, parameters)))
    );
  };
  const oldTags = tags.filter((_, physical) => isReplaced(physical)) as Tag[];
  const oldVolume = await readOldVolume(
    device,
    tagging,
    tags.map((tag, physical) => (isReplaced(physical) ? tag : 'blank')),
  );
  const old = oldVolume?.pool;
  const blocks = blocksOf(parameters);
  const untagged = blocks.filter((physical) => !isTag(tags[physical]));
  const bad = await vet(flash, plan, {
    marked: plan.badBlocks ? [] : await tagging.findMarked(untagged, tags.some(isTag)),
    remembered: old?.inState('bad') ?? [],
  });

  const shape = { version: FORMAT_VERSION, features: 0, coding, blockSize: blockSize(flash.geometry) };
  let volume = oldTags.reduce((most, tag) => Math.max(most, tag.volume), 0);
  function nextVolume(region: Parameters, badBlocks: Set<number>): NewVolume {
    if (++volume > MAX_VOLUME) throw new LogfsError('EOVERFLOW', 'the chip has used up its volume numbers');
    const medium = new TaggedMedium(device, tagging, { ...region, ...shape, volume });
    fillPool(medium.pool, region, tags, badBlocks, old);
    return new NewVolume(medium);
  }

  // The old volume stays whole until one write ends it. If it needs every block of the new range, that write
  // begins a stand-in: a volume on the old range, which only says that a format is under way.
  const isCrowded = old && blocks.every((physical) => bad.has(physical) || isNeeded(physical, tags, old));
  const standIn = isCrowded
    ? nextVolume({ ...parameters, ...old.region }, new Set(old.inState('bad')))
    : undefined;
  const fresh = nextVolume(parameters, bad);
  const { medium } = fresh;
  const replaced = [...tags.keys()].filter(
    (physical) => isReplaced(physical) && !bad.has(physical) && old?.state(physical) !== 'bad',
  );
  // With no old volume to end, the first write waits until the blocks are erased. So it does if the old one is
  // unreadable and the caller lists the bad blocks, since a block that only looks marked cannot take a write.
  const ending = standIn ?? (old || (oldTags.length > 0 && !plan.badBlocks) ? fresh : undefined);
  if (ending)
    await endOldVolume(
      ending,
      new Map(replaced.map((physical) => [physical, tags[physical] as Tag])),
      oldVolume,
    );
  if (standIn) await fresh.begin();

  for (const [done, physical] of blocks.entries()) {
    if (['dirty', 'pledged', 'held'].includes(medium.pool.state(physical)))
      await medium.formatBlock(physical);
    plan.onProgress?.(done + 1, blocks.length);
  }
  fresh.spareTail();
  if (!ending) await fresh.begin();
  const standInBlocks = standIn?.medium.pool.inUse().map((block) => block.physical) ?? [];
  // The stand-in goes last, even from a block that had an old tag: until then it hides the rest of the old volume.
  for (const group of [replaced.filter((block) => !standInBlocks.includes(block)), standInBlocks]) {
    const outside = group.filter((physical) => !contains(parameters, physical));
    if (outside.length > 0) await flash.sync();
    for (const physical of outside) await eraseOutside(flash, physical);
  }
  return fresh.openJournal();
}

async function endOldVolume(
  fresh: NewVolume,
  oldBlocks: ReadonlyMap<number, Tag>,
  old?: OldVolume,
): Promise<void> {
  const { medium } = fresh;
  const { firstBlock, blocks } = medium.parameters;
  const sharesZone = [...oldBlocks.values()].every(
    (tag) => tag.firstBlock === firstBlock && tag.blocks === blocks,
  );
  // A mount that follows an old anchor reads only the old zone. If the write cannot go there, those anchors go first.
  const anchors = [...oldBlocks].flatMap(([physical, { kind }]) => (kind === 'anchor' ? physical : []));
  let leading: number[] | undefined;
  async function eraseLeading(): Promise<void> {
    leading ??= (await old?.leadingBlocks()) ?? anchors;
    for (const physical of leading.splice(0).filter((block) => oldBlocks.has(block))) {
      if (!contains(medium.parameters, physical)) await eraseOutside(medium.flash, physical);
      else if (medium.pool.isFree(physical)) await medium.formatBlock(physical);
      await medium.flash.sync();
    }
  }
  if (!sharesZone || !fresh.canBeginInZone) await eraseLeading();
  // The zone's last spare may yet fail.
  await fresh.begin(eraseLeading);
}

async function eraseOutside(flash: Flash, physical: number): Promise<void> {
  await flash.erase(physical).catch((error: unknown) => {
    if (!hasCode(error, 'EBADBLOCK')) throw error;
  });
}

function fillPool(pool: Pool, parameters: Parameters, tags: Tags, bad: Set<number>, old?: Pool): void {
  const wasOld = (physical: number): boolean => old !== undefined && contains(old.region, physical);
  const countOf = (physical: number): number | undefined => {
    const tag = tags[physical];
    return wasOld(physical) ? old?.eraseCount(physical) : isTag(tag) ? tag.eraseCount : undefined;
  };
  const known = blocksOf(parameters).flatMap((physical) => countOf(physical) ?? []);
  const mean = Math.round(known.reduce((sum, count) => sum + count, 0) / Math.max(1, known.length));
  for (const physical of blocksOf(parameters)) {
    // The old volume would program a pledged block without an erase, so a torn first write must not be in one.
    const free = wasOld(physical) && old?.state(physical) === 'pledged' ? 'pledged' : 'dirty';
    const state = isNeeded(physical, tags, old) ? 'held' : free;
    pool.set(physical, bad.has(physical) ? 'bad' : state, countOf(physical) ?? mean);
  }
}
