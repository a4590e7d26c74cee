import type { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import type { Random } from '../../hal/random.js';
import { placeFrame, readFrames } from '../../src/journal/frame.js';
import type { Block } from '../../src/media/block.js';
import type { Medium } from '../../src/media/medium.js';
import { encodeSpare, NO_PATH, PAGE_SIZE } from '../../src/media/small-page/spare.js';
import { KINDS } from '../../src/media/tagged/tag.js';
import { scribble } from '../fuzz/mutate.js';
import { contentOf, forge, taggingOf } from './forge.js';

export const written = (bytes: Buffer) => bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0xff) + 1);
const absurdUpTo = (random: Random, most: number) =>
  random.pick([0, 1, 2, most, most - 1, random.below(Math.min(most, 100)), random.below(most)]);

export interface Scene {
  readonly flash: SimulatedFlash;
  readonly medium: Medium;
  readonly random: Random;
}

export function some({ medium, random }: Scene, kind?: Block['kind']): Block {
  const ofKind = medium.pool.inUse(kind);
  const blocks = (ofKind.length > 0 ? ofKind : medium.pool.inUse()).sort((a, b) => a.sequence - b.sequence);
  return kind && random.chance(0.6) ? blocks[blocks.length - 1] : random.pick(blocks);
}

export async function forgeContent(
  scene: Scene,
  block: Block,
  change: (content: Buffer) => Promise<void> | void,
) {
  const content = await contentOf(scene.medium, block);
  // An earlier forgery may have left nothing that can be read.
  if (content.length === 0) return;
  await change(content);
  await forge(scene.medium, block, content);
}

export const JOURNALED: Record<string, (scene: Scene) => Promise<void>> = {
  async tags(scene) {
    const { medium, random } = scene;
    const word = medium.layout === 'nor' ? 2 ** 32 - 1 : 2 ** 16 - 1;
    const limits = {
      version: 15,
      features: 255,
      volume: 2 ** 24 - 1,
      sequence: 2 ** 40 - 1,
      eraseCount: 2 ** 24 - 1,
    };
    const [field, most] = random.pick(
      Object.entries({ ...limits, label: word, firstBlock: word, blocks: word, bootBlocks: word }).concat(
        medium.layout === 'nor' ? Object.entries({ coding: 2 ** 16 - 1, blockSize: word }) : [],
      ),
    );
    const changes = random.chance(0.1) ? { kind: random.pick(KINDS) } : { [field]: absurdUpTo(random, most) };
    for (const block of random.chance(0.3) ? medium.pool.inUse() : [some(scene)])
      await forge(medium, block, await contentOf(medium, block), changes);
  },
  frames(scene) {
    const { medium, random } = scene;
    const block = some(scene, 'log');
    return forgeContent(scene, block, async (content) => {
      const { frames } = await readFrames(medium, block);
      if (frames.length === 0) return;
      const { bytes, offset } = random.pick(frames);
      const page = Math.floor(offset / medium.pages('log').size);
      scribble(random, bytes.subarray(6));
      content.set(placeFrame(bytes, block, page), page * medium.pages('log').size);
    });
  },
  checkpoints: (scene) =>
    forgeContent(scene, some(scene, 'checkpoint'), (content) => scribble(scene.random, written(content))),
  async anchors(scene) {
    const { medium, random } = scene;
    const { size } = medium.pages('anchor');
    // On nor a mount counts the anchor's block as free.
    const layout = taggingOf(medium);
    for (let physical = 0; physical < medium.parameters.blocks; physical++) {
      const tag = await layout.readTag(physical);
      if (typeof tag === 'string' || tag.kind !== 'anchor') continue;
      const block = { kind: tag.kind, label: tag.label, sequence: tag.sequence, physical };
      await forgeContent(scene, block, (content) => scribble(random, content.subarray(-size, 24 - size)));
    }
  },
};

export const INFERNO: Record<string, (scene: Scene) => Promise<void>> = {
  async tags(scene) {
    const { flash, medium, random } = scene;
    const block = some(scene, random.pick(['log', 'data', 'boot'] as const));
    if (random.chance(0.6)) {
      const changes = { label: absurdUpTo(random, 2 ** 24 - 1), sequence: random.below(4) };
      return forge(medium, block, await contentOf(medium, block), changes);
    }
    // Pages 1 to 3 of a boot block hold the volume's parameters.
    const [page, spare] = [random.between(1, 3), encodeSpare('boot', absurdUpTo(random, NO_PATH), 1)];
    for (const { physical } of medium.pool.inUse('boot'))
      flash.poke(physical, page, PAGE_SIZE, spare.subarray(0, 4));
  },
  records: (scene) =>
    forgeContent(scene, some(scene, 'log'), (content) => {
      const start = scene.random.below(content.length / PAGE_SIZE) * PAGE_SIZE;
      const page = written(content.subarray(start, start + PAGE_SIZE));
      // Without our checksum, it is a page as Inferno writes them.
      page.fill(0xff, Math.max(0, page.length - 4));
      scribble(scene.random, page.subarray(0, -4));
    }),
};
