import { expect, test } from 'vitest';
import { type Operation, SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format, mount, type Volume } from '../../src/index.js';
import { decodeTag } from '../../src/media/tagged/large-page/spare.js';
import { afterCut, chip, formatted, randomBytes } from '../rigs/chips.js';
import { blocksIn, churn, cutsOf } from '../rigs/volumes.js';
import { blocksInUse, endsWith, rawBlock, setBlock } from '../safety/rig.js';

// Each test chooses how torn cells read at each mount. Chance would seldom find these orders.

const ZONE = [0, 1, 2, 3, 4, 5, 6, 7];

async function save(flash: SimulatedFlash, state: string) {
  const volume = await mount(flash);
  await volume.writeFile('/state', state, { flush: true });
  return volume;
}

async function stateOn(flash: SimulatedFlash) {
  return (await mount(flash, { readOnly: true })).readFile('/state', 'utf8');
}

/** Cuts the power just after the first operation of `work` that `isLast` picks, and gives that operation. */
async function cutAfter(
  flash: SimulatedFlash,
  isLast: (next: Operation) => boolean,
  work: () => Promise<unknown>,
) {
  let last: Operation | undefined;
  flash.faults.onOperation = (operation) => {
    if (!isLast(operation)) return;
    last = operation;
    flash.faults.cutAt(1, 'after');
  };
  expect(await endsWith('EPOWERFAIL', work())).toBe(true);
  flash.faults.onOperation = undefined;
  flash.powerOn();
  return last as { block: number; page: number };
}

/** Takes the page for torn. The function gives a copy of the chip in which it reads as blank, unless it is gone. */
function fading(flash: SimulatedFlash, { block, page }: { block: number; page: number }) {
  const whole = Buffer.from(flash.peek(block, page));
  return (now: SimulatedFlash) => {
    const faded = afterCut(now);
    if (whole.equals(now.peek(block, page))) faded.poke(block, page, 0, Buffer.alloc(whole.length, 0xff));
    return faded;
  };
}

/** A mount that has settled the log, and written nothing else. */
async function settled(flash: SimulatedFlash) {
  const volume = await mount(flash);
  await volume.mounted.store.log.resume();
  await volume.mounted.store.log.flush();
  return volume;
}

/** Erases what a mount takes to be free, as it may at any time. */
function eraseFree(flash: SimulatedFlash, volume: Volume, but: number[] = []) {
  const { pool } = volume.mounted.store.medium;
  for (const block of pool.inState('dirty')) if (!but.includes(block)) setBlock(flash, block, 0xff);
}

/** Writes a checkpoint whose last page is torn. The function sets how that reads, for as long as it is there. */
async function tornCheckpoint(flash: SimulatedFlash, volume: Volume) {
  await volume.mounted.store.log.compact();
  return flickering(flash, blocksIn(volume, 'checkpoint').at(-1) as number);
}

function flickering(flash: SimulatedFlash, block: number) {
  const page = rawBlock(flash, block).findLastIndex((bytes) => bytes.some((byte) => byte !== 0xff));
  const whole = Buffer.from(flash.peek(block, page));
  const blank = Buffer.alloc(whole.length, 0xff);
  const first = Buffer.from(flash.peek(block, 0));
  return (reads: 'whole' | 'blank') => {
    const isThere = page > 0 ? first.equals(flash.peek(block, 0)) : whole.equals(flash.peek(block, 0));
    if (isThere) flash.poke(block, page, 0, reads === 'whole' ? whole : blank);
  };
}

/** The same content on a chip whose blocks all work. */
function healed(flash: SimulatedFlash) {
  const copy = new SimulatedFlash(flash.geometry);
  for (let block = 0; block < flash.geometry.blocks; block++) {
    const pages = rawBlock(flash, block);
    if (pages.some((page) => page.some((byte) => byte !== 0xff))) setBlock(copy, block, pages);
  }
  return copy;
}

async function expectState(flash: SimulatedFlash, state: string) {
  expect((await mount(flash, { readOnly: true })).damaged).toBe(false);
  expect(await stateOn(flash)).toBe(state);
}

test('no mount uses a block that only a torn anchor plans', async () => {
  const { flash: first, volume } = await formatted(chip('2048+64x32x64'));
  await volume.close();
  for (const state of ['one', 'two', 'three']) await (await save(first, state)).close();
  const writer = await save(first, 'old');
  const [anchor] = blocksIn(writer, 'anchor');
  const torn = await cutAfter(
    first,
    ({ block }) => block === anchor,
    () => writer.sweep(),
  );
  const fade = fading(first, torn);

  // This mount does not see the anchor, so its frames do not prove it whole.
  const flash = fade(first);
  await cutAfter(
    flash,
    (next) => next.kind === 'program' && next.page === 1,
    () => save(flash, 'lost'),
  );
  flash.poke(torn.block, torn.page, 0, first.peek(torn.block, torn.page));

  for (let count = 0; count < 6; count++) {
    await save(flash, `${count}`);
    expect(await stateOn(fade(flash))).toBe(`${count}`);
  }
});

/** A volume that was cut as it cut off its anchors, in the last page of the checkpoint's copy. */
async function withTornCopy() {
  const { flash, volume } = await formatted(chip('2048+64x32x48'));
  await volume.writeFile('/state', 'old');
  await volume.sweep();
  await volume.sync();
  const [anchor] = blocksIn(volume, 'anchor');
  const spares = ZONE.filter((block) => !volume.mounted.store.medium.pool.owner(block));
  for (const block of [anchor, ...spares]) flash.faults.failBlock(block);
  const isCopy = ({ kind, block }: Operation) => kind === 'program' && !ZONE.includes(block);
  const torn = await cutAfter(flash, isCopy, () => save(flash, 'lost'));
  // A failing block has left an unreadable tag in the zone, so mounts scan and find the copy.
  setBlock(flash, spares[0], 0x5a);
  expect((await blocksInUse(flash, 'checkpoint')).at(-1)?.physical).toBe(torn.block);
  return { flash, fade: fading(flash, torn) };
}

test('the original of a checkpoint is kept while its copy may be torn', async () => {
  const { flash, fade } = await withTornCopy();
  for (const cut of await cutsOf(flash, () => save(flash, 'new')))
    expect(await stateOn(fade(cut))).toMatch(/old|new/);
});

test('the original is kept while its copy and the next checkpoint may both be torn', async () => {
  const { flash: failing, fade: fadeCopy } = await withTornCopy();
  const flash = healed(failing);
  const writer = await settled(flash);
  const next = await cutAfter(
    flash,
    ({ kind, block }) => kind === 'program' && blocksIn(writer, 'checkpoint').at(-1) === block,
    () => writer.mounted.store.log.compact(),
  );
  const fadeNext = fading(flash, next);
  eraseFree(flash, await settled(flash));
  await expectState(fadeCopy(fadeNext(flash)), 'old');
});

test('no anchor leads past the copy of a checkpoint that had no fallback', async () => {
  // A format that is cut before its last checkpoint leaves one that names no previous.
  const formatting = new SimulatedFlash(chip('2048+64x32x48'));
  const [flash] = (await cutsOf(formatting, () => format(formatting))).slice(-3);
  const [formatsFirst, original, ...others] = await blocksInUse(flash, 'checkpoint');
  expect([formatsFirst.sequence, others]).toEqual([1, []]);
  for (const block of ZONE) flash.faults.failBlock(block, 'erase');
  const content = rawBlock(flash, original.physical);
  const isOriginal = ({ block }: Operation) => block === original.physical;
  await cutAfter(flash, isOriginal, () => save(flash, 'lost'));
  setBlock(flash, original.physical, content);

  const fade = fading(flash, { block: original.physical, page: 0 });
  for (const cut of await cutsOf(flash, () => save(flash, 'new')))
    expect((await mount(fade(cut), { readOnly: true })).damaged).toBe(false);
});

test('two torn checkpoints in a row do not displace the last whole one', async () => {
  const { flash, volume } = await formatted(chip('256+0x16x24', { writeUnit: 1 }));
  await volume.writeFile('/state', 'old');
  await volume.close();
  async function tearCheckpoint() {
    const writer = await save(flash, 'old');
    await writer.mounted.store.log.compact();
    return fading(flash, { block: blocksIn(writer, 'checkpoint').at(-1) as number, page: 1 });
  }
  const [fadeFirst, fadeSecond] = [await tearCheckpoint(), await tearCheckpoint()];
  const again = await mount(flash);
  for (let round = 0; round < 4; round++) {
    await again.writeFile('/more', randomBytes(9000), { flush: true });
    expect(await stateOn(fadeFirst(fadeSecond(flash)))).toBe('old');
  }
});

/** Its pages are the chip's, so that each frame can fade by itself. */
const PAGED_NOR = chip('256+0x16x32', { writeUnit: 256 });

test.each([
  ['whole', 'whole'],
  ['torn', 'blank'],
] as const)(
  'frames that moved while a checkpoint was unseen are kept, with the last one %s',
  async (_, last) => {
    const { flash, volume } = await formatted(PAGED_NOR);
    await volume.writeFile('/state', 'old', { flush: true });
    await settled(flash);
    const checkpointReads = await tornCheckpoint(flash, await settled(flash));

    checkpointReads('blank');
    const mover = await settled(flash);
    const [block, source] = blocksIn(mover, 'log').reverse();
    setBlock(flash, source, 0xff);
    flickering(flash, block)(last);

    checkpointReads('whole');
    const writer = await settled(flash);
    await writer.mounted.store.log.flush(true);
    eraseFree(flash, writer);
    checkpointReads('blank');
    await expectState(flash, 'old');
  },
);

test('no mount goes back to a fallback whose log another has given up', async () => {
  const { flash, volume } = await formatted(chip('256+0x16x64'));
  await volume.close();
  await save(flash, 'older');
  await (await save(flash, 'old')).close();
  const first = await settled(flash);
  await first.mounted.store.log.compact();
  const [fallback] = blocksIn(first, 'checkpoint');
  const secondReads = await tornCheckpoint(flash, first);
  const [second] = blocksIn(first, 'checkpoint').slice(-1);
  eraseFree(flash, await settled(flash), [fallback]);

  secondReads('blank');
  const thirdReads = await tornCheckpoint(flash, await settled(flash));
  eraseFree(flash, await settled(flash), [second]);
  thirdReads('blank');
  await expectState(flash, 'old');
});

test('a log block whose erase was torn cannot cancel what a later mount adds after the seal', async () => {
  const { flash, volume } = await formatted(chip('256+0x16x32'));
  await churn(volume, 3);
  await volume.writeFile('/state', 'old', { flush: true });
  const [log] = blocksIn(volume, 'log').slice(-1);
  const unsealed = rawBlock(flash, log);
  await volume.close();
  const sealed = rawBlock(flash, log);

  // This mount does not see the seal, and its second frame is torn.
  setBlock(flash, log, unsealed);
  const writer = await mount(flash);
  const states = await cutsOf(flash, () => writer.mounted.store.log.resume());
  const [rival] = blocksIn(writer, 'log').slice(-1);
  const withTwoFrames = rawBlock(flash, rival);
  const lone = rawBlock(states.at(-2) as SimulatedFlash, rival);
  setBlock(flash, rival, lone);
  setBlock(flash, log, sealed);

  for (let block = 0; block < flash.geometry.blocks; block++)
    if (block !== rival) flash.faults.failBlock(block);
  const isGone = (now: SimulatedFlash) => now.peek(rival, 0).every((byte) => byte === 0xff);
  for (const cut of await cutsOf(flash, () => endsWith('EROFS', save(flash, 'lost')))) {
    const later = healed(cut);
    const wasGone = isGone(later);
    await save(later, 'new');
    if (wasGone && isGone(later)) setBlock(later, rival, withTwoFrames);
    await expectState(later, 'new');
  }
});

test('with blocks to spare, a mount erases neither a closing anchor nor a log begun after it until it has settled', async () => {
  const { flash, volume } = await formatted(chip('256+0x16x48'));
  await churn(volume, 3);
  await volume.writeFile('/state', 'old', { flush: true });
  const [log] = blocksIn(volume, 'log').slice(-1);
  const unsealed = rawBlock(flash, log);
  await volume.close();
  const [witness] = blocksIn(volume, 'anchor');
  setBlock(flash, log, unsealed);
  const rival = await cutAfter(
    flash,
    ({ kind }) => kind === 'program',
    () => settled(flash),
  );

  const before = flash.eraseCounts;
  await (await mount(flash)).mounted.store.log.resume();
  const erased = [...before.keys()].filter((block) => flash.eraseCounts[block] > before[block]);
  expect(erased).toHaveLength(1);
  expect([witness, rival.block]).not.toContain(erased[0]);
  await expectState(flash, 'old');
});

test('a copy of a torn frame is kept, although the frame that proved it whole has faded', async () => {
  const { flash, volume } = await formatted(chip('256+0x16x48'));
  const [original] = blocksIn(volume, 'log').slice(-1);
  const before = rawBlock(flash, original);
  await volume.writeFile('/state', 'inline', { flush: true });

  const copier = await mount(flash);
  const states = await cutsOf(flash, () => copier.mounted.store.log.resume());
  const [copy] = blocksIn(copier, 'log').slice(-1);
  await settled(flash);
  setBlock(flash, copy, rawBlock(states.at(-2) as SimulatedFlash, copy));

  eraseFree(flash, await settled(flash));
  setBlock(flash, original, before);
  await expectState(flash, 'inline');
});

/** Cuts a mount just after the nth program with which it settles the log. */
function cutSettling(flash: SimulatedFlash, programs: number) {
  let left = programs;
  return cutAfter(
    flash,
    ({ kind }) => kind === 'program' && --left === 0,
    () => settled(flash),
  );
}

async function checkpointed(flash: SimulatedFlash) {
  const writer = await mount(flash);
  await writer.writeFile('/other', 'x', { flush: true });
  await writer.mounted.store.log.compact();
  await writer.close();
}

test('no file comes to point at a torn copy of its frame, where a checkpoint comes and goes', async () => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await volume.writeFile('/state', 'inline', { flush: true });
  const checkpointReads = await tornCheckpoint(flash, volume);
  checkpointReads('blank');
  // The header and the copy.
  const torn = await cutSettling(flash, 2);
  checkpointReads('whole');
  await settled(flash);
  checkpointReads('blank');
  await checkpointed(flash);
  await expectState(fading(flash, torn)(flash), 'inline');
});

test('no file comes to point at a torn copy of its frame, where planned blocks are written out of order', async () => {
  const { flash, volume } = await formatted(chip('2048+64x32x64'));
  await volume.close();
  await save(flash, 'inline');
  const [first, second] = [await cutSettling(flash, 1), await cutSettling(flash, 1)];
  const [tornCopy, fade] = [rawBlock(flash, second.block), fading(flash, second)];
  for (const { block } of [first, second]) setBlock(flash, block, 0xff);
  const next = await cutSettling(flash, 2);
  expect(next).toMatchObject({ block: first.block, page: 1 });
  setBlock(flash, second.block, tornCopy);
  const fadeNext = fading(flash, next);
  await settled(flash);

  const later = fadeNext(flash);
  await checkpointed(later);
  await expectState(fade(later), 'inline');
});

test('a torn frame that a mount has written past stays, although an earlier try without it turns up', async () => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await volume.writeFile('/older', 'inline', { flush: true });
  await volume.writeFile('/state', 'torn', { flush: true });
  const originalReads = flickering(flash, blocksIn(volume, 'log').at(-1) as number);
  originalReads('blank');
  const tryWithoutReads = flickering(flash, (await cutSettling(flash, 3)).block);
  tryWithoutReads('blank');
  originalReads('whole');
  const tryWithReads = flickering(flash, (await cutSettling(flash, 3)).block);
  await settled(flash);

  originalReads('blank');
  tryWithoutReads('whole');
  tryWithReads('blank');
  await expectState(flash, 'torn');
});

test('the original of a repeated pair is kept, if a mount that did not see the pair went on from there', async () => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await volume.close();
  const writer = await mount(flash);
  await writer.writeFile('/state', 'old', { flush: true });
  const [original] = blocksIn(writer, 'log').slice(-1);
  const frameReads = flickering(flash, original);
  frameReads('blank');
  const pairReads = flickering(flash, (await cutSettling(flash, 3)).block);
  pairReads('blank');
  frameReads('whole');
  await settled(flash);

  frameReads('blank');
  pairReads('whole');
  eraseFree(flash, await settled(flash));
  pairReads('blank');
  await expectState(flash, 'old');
});

test('mounts that are each cut in an unfinished opening use up no blocks', async () => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await volume.writeFile('/state', 'inline', { flush: true });
  for (let mounts = 0; mounts < 40; mounts++) await cutSettling(flash, 3);
  expect((await blocksInUse(flash, 'log')).length).toBeLessThanOrEqual(3);
  await checkpointed(flash);
  await expectState(flash, 'inline');
});

test('no file points into an opening that a mount has passed over, and may have begun to erase', async () => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await volume.writeFile('/state', 'inline', { flush: true });
  await volume.writeFile('/torn', 'inline', { flush: true });
  const frameReads = flickering(flash, blocksIn(volume, 'log').at(-1) as number);
  frameReads('blank');
  const { block: opening } = await cutSettling(flash, 3);
  const bareReads = flickering(flash, opening);
  bareReads('blank');
  frameReads('whole');
  await settled(flash);

  bareReads('whole');
  await checkpointed(flash);
  setBlock(flash, opening, 0xff);
  await expectState(flash, 'inline');
});

test.each([
  ['frees', 'whole', 'blank', 'old'],
  ['names', 'blank', 'whole', 'new'],
] as const)('a crash loop never erases a block that a torn frame %s', async (_, during, after, state) => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await churn(volume, 3);
  const { size, count } = volume.mounted.store.medium.pages('data');
  const whole = (text: string) => text.repeat((size * count) / text.length);
  await volume.writeFile('/state', whole('old'), { flush: true });
  await volume.sweep();
  const before = blocksIn(volume, 'data');
  const handle = await volume.open('/state', 'r+');
  await handle.write(whole('new'), 0);
  await handle.sync();
  const atStake = [...before, ...blocksIn(volume, 'data')];
  const frameReads = flickering(flash, blocksIn(volume, 'log').at(-1) as number);

  frameReads(during);
  const erases = flash.eraseCounts;
  // Each leaves a header and a lone copy, until every free block has one.
  for (let mounts = 0; mounts < 3 * flash.geometry.blocks; mounts++) await cutSettling(flash, 2);
  expect(atStake.map((block) => flash.eraseCounts[block] - erases[block])).toEqual(atStake.map(() => 0));
  for (const [block] of erases.entries())
    if (flash.eraseCounts[block] > erases[block]) setBlock(flash, block, 0xff);
  frameReads(after);
  await expectState(flash, whole(state));
});

/** A volume whose newest block of anchors lacks its second page, which may be torn and read well later. */
async function withUnfinishedAnchor() {
  const { flash, volume } = await formatted(chip('2048+64x32x48'));
  await volume.writeFile('/state', 'old', { flush: true });
  const [older] = blocksIn(volume, 'anchor');
  const checkpoints = blocksIn(volume, 'checkpoint');
  const { block: unfinished } = await cutAfter(
    flash,
    ({ kind }) => kind === 'program',
    () => volume.mounted.store.log.vacate(volume.mounted.store.medium.pool.owner(older)),
  );
  expect(ZONE.filter((block) => block !== older)).toContain(unfinished);
  return { flash, older, unfinished, checkpoints };
}

test('an unfinished block of anchors is erased only once a newer one is whole', async () => {
  const { flash, unfinished } = await withUnfinishedAnchor();
  const steps: string[] = [];
  flash.faults.onOperation = (next) => {
    if (next.kind === 'erase' && next.block === unfinished) steps.push('erase');
    if (next.kind === 'program' && next.page === 1 && ZONE.includes(next.block)) steps.push('second page');
  };
  await save(flash, 'new');
  expect(steps.slice(0, 2)).toEqual(['second page', 'erase']);
  await expectState(flash, 'new');
});

test('a zone that rests cuts off an older anchor too, although a torn erase hides that beside an unfinished one', async () => {
  const { flash, older, checkpoints } = await withUnfinishedAnchor();
  setBlock(flash, older, 0xff);
  const erases = flash.eraseCounts;
  await (await mount(flash, { wearSpread: 1 })).mounted.store.log.resume();
  expect(checkpoints.filter((block) => flash.eraseCounts[block] === erases[block])).toEqual([]);
  await expectState(flash, 'old');
});

/** Puts a block's first page alone in a free block, as a torn one with the same sequence would be. */
function withTwinOf(flash: SimulatedFlash, block: number, free: number) {
  setBlock(flash, free, 0xff);
  flash.poke(free, 0, 0, flash.peek(block, 0));
}

test('a torn anchor with the sequence of one that is gone does not make the volume look moved', async () => {
  const { flash, volume } = await formatted(chip('2048+64x32x36'));
  await volume.close();
  const writer = await save(flash, 'old');
  const { log, medium } = writer.mounted.store;
  await log.vacate(medium.pool.inUse('anchor')[0]);
  await log.compact();
  const [anchor] = blocksIn(writer, 'anchor');
  expect([anchor, medium.pool.isFree(1)]).toEqual([0, true]);
  withTwinOf(flash, anchor, 1);
  setBlock(flash, anchor, 0xff);
  await expectState(flash, 'old');
  expect(await (await format(flash, { force: true })).info()).toMatchObject({ firstBlock: 0, blocks: 36 });
});

test('a torn first page does not draw away the log block that has its sequence', async () => {
  const { flash, volume } = await formatted(chip('2048+64x32x36'));
  await volume.close();
  const writer = await save(flash, 'inline');
  await writer.sweep();
  await writer.close();
  const again = await mount(flash);
  const [log] = blocksIn(again, 'log').slice(-1);
  const { medium } = again.mounted.store;
  const twin = medium.pool.pick('least worn') as number;
  withTwinOf(flash, log, twin);
  expect((await medium.take({ kind: 'data' })).physical).toBe(twin);
  expect(medium.pool.owner(log)?.kind).toBe('log');
});

test('no copy of a checkpoint that a cut-off left unseen outranks later checkpoints', async () => {
  const { flash, volume } = await formatted(chip('2048+64x32x48'));
  await volume.close();
  const [older] = blocksIn(volume, 'anchor');
  // This makes one mount scan, and so skip sequence numbers for an anchor of its own.
  const stray = ZONE.findLast((block) => volume.mounted.store.medium.pool.isFree(block)) as number;
  setBlock(flash, stray, 0x5a);
  const anchorReads = flickering(flash, (await cutSettling(flash, 1)).block);
  setBlock(flash, stray, 0xff);
  const resting = await mount(flash, { wearSpread: 1 });
  const copy = await cutAfter(
    flash,
    ({ kind }) => kind === 'program',
    () => resting.mounted.store.log.resume(),
  );
  const content = rawBlock(flash, copy.block);
  anchorReads('blank');
  // The next mount reads the tag of this block only because its anchor plans it.
  setBlock(flash, copy.block, 0xff);

  const writer = await mount(flash);
  expect(blocksIn(writer, 'anchor')).toEqual([older]);
  await writer.writeFile('/state', 'new');
  await writer.sweep();
  const [newest] = (await blocksInUse(flash, 'checkpoint')).slice(-1);
  const tag = decodeTag(content[0].subarray(2048), 2048, [4]);
  expect(tag).toMatchObject({ tag: { kind: 'checkpoint' } });
  expect(tag.tag.sequence).toBeLessThan(newest.sequence);
});

test('a crash loop in the anchors never erases a block that a torn frame frees', async () => {
  const { flash, volume } = await formatted(chip('2048+64x32x36'));
  const { log, medium } = volume.mounted.store;
  const whole = (text: string) => text.repeat(medium.capacity('data') / text.length);
  await volume.writeFile('/ballast', randomBytes(9 * medium.capacity('data')));
  let freed = -1;
  while (!ZONE.includes(freed)) {
    await volume.writeFile('/state', whole('old!'), { flush: true });
    freed = blocksIn(volume, 'data').at(-1) as number;
  }
  const handle = await volume.open('/state', 'r+');
  await handle.write(whole('new!'), 0);
  await log.flush();
  const frameReads = flickering(flash, blocksIn(volume, 'log').at(-1) as number);

  const erases = flash.eraseCounts[freed];
  for (let mounts = 0; mounts < 30; mounts++) await cutSettling(flash, 1);
  expect(flash.eraseCounts[freed]).toBe(erases);
  frameReads('blank');
  expect([whole('old!'), whole('new!')]).toContain(await stateOn(flash));
});

test('a format begins in a block that the old volume can spare, although a crash loop has tagged them all', async () => {
  const { flash, volume } = await formatted(PAGED_NOR);
  await churn(volume, 3);
  const state = 'old'.repeat(10_000);
  await volume.writeFile('/state', state, { flush: true });
  await volume.sweep();
  await volume.mkdir('/last');
  await volume.sync();
  for (let mounts = 0; mounts < 3 * flash.geometry.blocks; mounts++) await cutSettling(flash, 2);
  const [, afterErase] = await cutsOf(flash, () => format(flash, { force: true }));
  await expectState(afterErase, state);
});
