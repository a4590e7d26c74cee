import { hasCode } from '../../../hal/errors.js';
import { blocksOf, contains, overlap, type Parameters } from '../block.js';
import { checkFormattable } from '../chip-needs.js';
import { type FormatPlan, placesOfOld, vet } from '../format-plan.js';
import type { Device } from '../medium.js';
import { CORRECTED_BITS, SmallPageMedium } from './medium.js';
import { eraseCounts } from './open.js';
import { findSmallPageSites, type SmallPageSite } from './sites.js';
import { type Ends, hasMagic, isHalfMarked, isMarkedBad, looksLikeBoot, survey } from './survey.js';
import { looksLikeTombstone, setTombstone } from './tombstone.js';

/**
 * Leaves every good block free but for a tombstone. The old boot blocks go first. The caller writes the new ones
 * last and then calls the medium's `endFormat`, so there is no volume in between.
 */
export async function formatSmallPage(device: Device, plan: FormatPlan): Promise<SmallPageMedium> {
  const { parameters } = plan;
  checkFormattable(device.flash.traits, 'small-page', CORRECTED_BITS);
  const ends = await survey(device.flash);
  const blocks = blocksOf(parameters);
  const bad = await vet(device.flash, plan, {
    marked: blocks.filter((physical) => isMarkedBad(ends[physical])),
    // A volume of ours vouches for its marks, however many blocks have failed under it.
    remembered: ends.some(looksLikeBoot) ? blocks.filter((physical) => isMarkedBad(ends[physical])) : [],
  });
  const medium = new SmallPageMedium(device, parameters);
  const counts = eraseCounts(ends, blocks);
  for (const physical of blocks)
    medium.pool.set(physical, bad.has(physical) ? 'bad' : 'dirty', counts(physical));

  const ended = placesOfOld(await findSmallPageSites(device.flash, ends), parameters).filter(
    (site) => site.whole && overlap(site, parameters),
  );
  const outlying = findOutlying(ended, ends, parameters);
  const good = blocks.filter((physical) => !bad.has(physical));
  const free = good.filter((physical) => ends[physical].first.tag === 'free');
  // Remains get a tombstone too: if this format tears their first block, nothing else shows where they begin.
  const hasRemains = ended.length === 0 && good.some((physical) => hasMagic(ends[physical]));
  for (const region of hasRemains ? [parameters] : ended) {
    await bury(
      medium,
      free.filter((physical) => contains(region, physical)),
    );
  }
  const isBoot = (block: Ends): boolean => block.first.tag === 'boot' && !looksLikeTombstone(block);
  const boot = new Set(good.filter((physical) => isBoot(ends[physical])));
  // A reader does without one boot block, so the first to go is the last, which has no image if there is room.
  const lastFirst = [...boot].sort((a, b) => ends[b].first.path - ends[a].first.path);
  for (const physical of lastFirst) await medium.formatBlock(physical, plan.marksEndsOnly);
  await eraseAll(
    device,
    outlying.filter((physical) => looksLikeBoot(ends[physical])),
  );
  await eraseAll(
    device,
    outlying.filter((physical) => !looksLikeBoot(ends[physical])),
  );
  // This layout has no table: a block is known to be bad only by its mark.
  for (const physical of bad) {
    if (!isMarkedBad(ends[physical]) || isHalfMarked(ends[physical]))
      medium.discardLeftover(physical, 'mark');
  }
  await medium.tidy();
  for (const [done, physical] of good.entries()) {
    if (!boot.has(physical) && medium.pool.state(physical) !== 'bad')
      await medium.formatBlock(physical, plan.marksEndsOnly);
    plan.onProgress?.(done + 1, good.length);
  }
  medium.keepUntilFormatted(await bury(medium, good), plan.marksEndsOnly);
  return medium;
}

/**
 * Sets a tombstone in a late one of some free blocks, and gives that block. The very last comes last, since a moved
 * volume whose edge a cut has left erased no longer shows where it lies.
 */
async function bury(medium: SmallPageMedium, free: readonly number[]): Promise<number | undefined> {
  const { flash, pool, parameters } = medium;
  for (const physical of [...free.slice(0, -1).reverse(), ...free.slice(-1)]) {
    if (pool.state(physical) === 'dirty') await medium.formatBlock(physical, true);
    if (pool.state(physical) !== 'erased') continue;
    if (await setTombstone(flash, physical, physical - parameters.firstBlock, pool.eraseCount(physical)))
      return physical;
    medium.discardLeftover(physical, 'mark');
    await medium.tidy();
  }
  return undefined;
}

/**
 * The blocks out there of an old volume that reaches beyond the new one. Through its boot blocks it would still be
 * found, and its others would blur where the new one ends.
 */
function findOutlying(ended: readonly SmallPageSite[], ends: readonly Ends[], fresh: Parameters): number[] {
  return ended
    .flatMap((site) => (site.doubt ? site.bootPlaces : blocksOf(site)))
    .filter((physical) => ends[physical] && !contains(fresh, physical))
    .filter((physical) => hasMagic(ends[physical]) && !isMarkedBad(ends[physical]));
}

async function eraseAll({ flash }: Device, blocks: readonly number[]): Promise<void> {
  for (const physical of blocks) {
    await flash.erase(physical).catch((error: unknown) => {
      if (!hasCode(error, 'EBADBLOCK')) throw error;
    });
  }
  await flash.sync();
}
