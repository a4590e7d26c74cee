import type { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { mount } from '../../src/index.js';
import type { Block } from '../../src/media/block.js';
import { layoutOf } from '../../src/media/layouts.js';
import type { Medium } from '../../src/media/medium.js';
import type { TaggedLayout } from '../../src/media/tagged/layout.js';
import type { TaggedMedium } from '../../src/media/tagged/medium.js';
import { blockAt } from '../../src/media/tagged/scan.js';
import { isTag, type Tag } from '../../src/media/tagged/tag.js';

/** The blocks of a volume, to be changed behind its back. */
export async function mediumOn(flash: SimulatedFlash): Promise<Medium> {
  return (await mount(flash)).mounted.store.medium;
}

/** Missing on small-page. */
export function taggingOf(medium: Medium) {
  return (layoutOf(medium.flash.geometry) as Partial<TaggedLayout>).tagging?.(medium);
}

/** The pages of a block up to the last that is written. */
export async function contentOf(medium: Medium, block: Block): Promise<Buffer> {
  const content = Buffer.alloc(medium.capacity(block.kind));
  const states = await medium.read(block, 0, content);
  return content.subarray(0, (states.lastIndexOf('good') + 1) * medium.pages(block.kind).size);
}

/** Writes a block again, with valid codes and checksums over whatever it is given. */
export async function forge(medium: Medium, block: Block, content: Uint8Array, changes: Partial<Tag> = {}) {
  await medium.flash.erase(block.physical);
  if (content.length === 0) return;
  const layout = taggingOf(medium);
  // biome-ignore lint/complexity/useLiteralKeys: `write` refuses a block that this mount has not prepared.
  if (!layout) return medium['encode']({ ...block, ...changes }, 0, content);
  const { identity, pool } = medium as TaggedMedium;
  const tag = { ...identity, ...block, eraseCount: pool.eraseCount(block.physical), ...changes };
  const codec = layout.codec(identity.coding);
  const { size, count } = codec.pages(tag.kind);
  return codec.encode(tag, block.physical, 0, content.subarray(0, size * count));
}

/** Changes the tag of every block that has one, in use or not, so that the whole volume tells one lie. */
export async function forgeEveryTag(medium: Medium, changes: Partial<Tag>) {
  for (let physical = 0; physical < medium.parameters.blocks; physical++) {
    const tag = await taggingOf(medium)?.readTag(physical);
    if (!isTag(tag)) continue;
    const block = blockAt(physical, tag);
    await forge(medium, block, await contentOf(medium, block), { ...tag, ...changes });
  }
}
