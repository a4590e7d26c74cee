import { encodeFrame, type Frame, frameLimit, placeFrame, readFrames } from '../../../src/journal/frame.js';
import { noteOf } from '../../../src/journal/notes.js';
import type { LogState } from '../../../src/logfs/log.js';
import { encodeRecord } from '../../../src/logfs/logs/checkpointed/codec.js';
import * as inferno from '../../../src/logfs/logs/inferno/codec.js';
import type { Block } from '../../../src/media/block.js';
import { PAGE_SIZE } from '../../../src/media/small-page/spare.js';
import { KINDS, MAX_ERASE_COUNT, MAX_SEQUENCE } from '../../../src/media/tagged/tag.js';
import { ByteWriter } from '../../../src/util/bytes.js';
import { contentOf, forge, forgeEveryTag } from '../../safety/forge.js';
import { forgeContent, INFERNO, JOURNALED, type Scene, some, written } from '../../safety/forgeries.js';
import { rawBlock, setBlock } from '../../safety/rig.js';
import { edgeNumber, mutate, mutateInPlace } from '../mutate.js';
import { wildRecord } from './records.js';

/** A chip, and its volume as it was mounted before the forgery. */
export type MountedScene = Scene & { readonly log: LogState };
export type Forgery = (scene: MountedScene) => Promise<void> | void;

/** Whole blocks that are sound, but lost, doubled or in the wrong place. */
export function shuffleBlocks(scene: Scene) {
  const { flash, random } = scene;
  const [from, to] = [some(scene).physical, random.below(flash.geometry.blocks)];
  const [moved, replaced] = [rawBlock(flash, from), rawBlock(flash, to)];
  if (random.chance(0.8)) setBlock(flash, to, moved);
  setBlock(flash, from, random.pick([moved, moved, replaced, 0xff]));
}

/** A block takes a tag that is almost its own, or almost another's. */
export async function retag(scene: Scene) {
  const { medium, random } = scene;
  const [block, other] = [some(scene), some(scene)];
  const near = (value: number) => Math.max(0, value + random.between(-2, 2));
  const isSmallPage = medium.layout === 'small-page';
  const changes = random.pick<Partial<Block>>([
    { label: near(random.pick([block, other]).label) },
    { sequence: near(random.pick([block, other]).sequence) % (isSmallPage ? 4 : MAX_SEQUENCE) },
    { kind: other.kind, label: other.label },
  ]);
  await forge(medium, block, await contentOf(medium, block), changes);
}

/** All tags agree on a shape that is almost the volume's. */
export function reshape({ medium, random }: Scene) {
  const { blocks } = medium.parameters;
  const changes = random.pick([
    { bootBlocks: random.pick([0, 1, 2, random.below(blocks), blocks - 1]) },
    { blocks: random.pick([1, 4, random.below(blocks), blocks - 1, blocks + 1]) },
    { firstBlock: random.between(1, 3) },
    { features: random.pick([0x40, 0x41, 0x80]) },
  ]);
  return forgeEveryTag(medium, changes);
}

/** Changes one frame of a log block, and moves those after it as far as its new size needs. */
async function forgeFrame(scene: Scene, change: (frame: Frame) => Partial<Frame>) {
  const { medium, random } = scene;
  const block = some(scene, 'log');
  const { frames } = await readFrames(medium, block);
  const chosen = random.pick(random.pick([frames, frames.slice(-2)]));
  const { size } = medium.pages('log');
  const content = Buffer.alloc(medium.capacity('log'), 0xff);
  let page = 0;
  for (const frame of frames) {
    const bytes =
      frame === chosen ? encodeFrame({ ...frame, ...change(frame) }, medium.parameters) : frame.bytes;
    if (bytes.length > frameLimit(medium.pages('log')) || page * size + bytes.length > content.length) break;
    content.set(placeFrame(bytes, block, page), page * size);
    page += Math.ceil(bytes.length / size);
  }
  await forge(medium, block, content.subarray(0, page * size));
}

function wildRecords({ random, log }: MountedScene) {
  return Array.from({ length: random.pick([1, 2, 6]) }, () => wildRecord(random, log));
}

const addRecords: Forgery = (scene) =>
  forgeFrame(scene, ({ records }) => {
    const writer = new ByteWriter().raw(records);
    for (const record of wildRecords(scene)) encodeRecord(writer, record);
    return { records: writer.bytes };
  });

const changeRecords: Forgery = (scene) =>
  forgeFrame(scene, ({ records }) => ({ records: mutate(scene.random, records) }));

const changeFrameFields: Forgery = (scene) =>
  forgeFrame(scene, ({ serial, nextSequence, seals, notes }) => {
    const { medium, random } = scene;
    const near = (value: number, most: number) =>
      random.pick([Math.max(0, value + random.between(-3, 3)), edgeNumber(random, most)]);
    const physical = random.pick([some(scene).physical, random.below(medium.parameters.blocks)]);
    const other = noteOf(medium.pool, some(scene).physical);
    const lie = random.pick([
      other,
      { state: random.pick(['free', 'pledged', 'bad', ...KINDS] as const) },
      { sequence: near(other.sequence, MAX_SEQUENCE) },
      { label: near(other.label, 2 ** 32) },
      { eraseCount: edgeNumber(random, MAX_ERASE_COUNT) },
    ]);
    const note = { ...noteOf(medium.pool, physical), ...lie, physical };
    const withLie = { notes: [...notes.filter((kept) => kept.physical !== physical), note] };
    return random.pick<Partial<Frame>>([
      { serial: near(serial, 2 ** 51 - 1) },
      { nextSequence: near(nextSequence, MAX_SEQUENCE + 1) },
      { seals: !seals },
      withLie,
      withLie,
      withLie,
    ]);
  });

/** The first part of a checkpoint starts with the length of all of them. */
const changeCheckpoint: Forgery = async (scene) => {
  const { medium, random } = scene;
  const block = some(scene, 'checkpoint');
  const content = await contentOf(medium, block);
  const length = content.length > 0 && block.label === 0 ? content.readUInt32LE() : 0;
  if (length <= 4 || length > content.length)
    return forgeContent(scene, block, (part) => mutateInPlace(random, part));
  const changed = Buffer.concat([content.subarray(0, 4), mutate(random, content.subarray(4, length))]);
  changed.writeUInt32LE(changed.length);
  await forge(medium, block, changed);
};

const changeAnchor: Forgery = async (scene) => {
  const { medium, random } = scene;
  if (!medium.pool.inUse('anchor').length) return changeCheckpoint(scene);
  await forgeContent(scene, some(scene, 'anchor'), (content) =>
    mutateInPlace(random, written(content.subarray(-medium.pages('anchor').size))),
  );
};

/** Changes the records of one page of Inferno's log, and gives it our checksum and perhaps a sweep's note. */
function forgePage(scene: Scene, change: (records: Buffer) => Uint8Array) {
  const { random } = scene;
  const block = some(scene, 'log');
  return forgeContent(scene, block, (content) => {
    const index = random.below(content.length / PAGE_SIZE);
    const page = content.subarray(index * PAGE_SIZE, (index + 1) * PAGE_SIZE);
    let end = 0;
    while (end + 3 <= PAGE_SIZE && page[end] !== 'e'.charCodeAt(0)) end += 3 + page.readUInt16LE(end + 1);
    const records = change(page.subarray(0, end)).subarray(0, inferno.FULL_PAGE);
    const swept = random.chance(0.1) ? edgeNumber(random, 2 ** 32 - 1) : undefined;
    page.set(inferno.finishPage(records, block.label, index, swept));
  });
}

const addInfernoRecords: Forgery = (scene) =>
  forgePage(scene, (records) => {
    const writer = new ByteWriter().raw(records);
    for (const record of wildRecords(scene)) {
      const { inline, segment, at } = record.type === 'write' ? record : ({} as never);
      const address = (segment?.block?.label ?? 0) * scene.medium.capacity('data') + at;
      const before = writer.length;
      inferno.encodeRecord(writer, record, inline ? inferno.INLINE : address);
      if (writer.length > inferno.FULL_PAGE) writer.length = before;
    }
    return writer.bytes;
  });

const changeInfernoRecords: Forgery = (scene) => forgePage(scene, (records) => mutate(scene.random, records));

/** Those that are listed twice have the most ways to go. */
export const OF_JOURNALED: readonly Forgery[] = [
  ...Object.values(JOURNALED),
  ...[shuffleBlocks, retag, reshape, changeAnchor, changeRecords],
  ...[addRecords, changeFrameFields, changeCheckpoint].flatMap((forgery) => [forgery, forgery]),
];

export const OF_INFERNO: readonly Forgery[] = [
  ...Object.values(INFERNO),
  ...[shuffleBlocks, retag, changeInfernoRecords, addInfernoRecords, addInfernoRecords],
];
