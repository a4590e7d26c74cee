import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format, mount, type Volume } from '../../src/index.js';
import { recover } from '../../src/journal/recovery/open.js';
import { takeOver } from '../../src/journal/recovery/take-over.js';
import { listVolume } from '../../src/lab/torture/listing.js';
import { OutsideReader } from '../../src/lab/torture/outside-reader.js';
import { encodeFeatures } from '../../src/logfs/logs/checkpointed/codec.js';
import { isTag, type Tagging } from '../../src/media/tagged/tag.js';
import { logfs } from '../cli/rig.js';
import {
  afterCut,
  chip,
  formatted,
  LARGE,
  LARGE_CHIPS,
  NOR,
  NOR_CHIPS,
  populate,
  randomBytes,
  remount,
} from '../rigs/chips.js';
import { populateUnix } from '../rigs/unix-tree.js';
import { blocksIn, cutsOf } from '../rigs/volumes.js';
import { contentOf, forge, mediumOn, taggingOf } from '../safety/forge.js';
import { blocksInUse, endsWith, rawBlock, setBlock, spoil, spotOf } from '../safety/rig.js';
import { beside, buildTree } from './rigs/file-reader/build.js';
import { compareAfterCuts, layoutFor, RUNS } from './rigs/file-reader/cuts.js';

/** The blocks that hold the anchors of a small large-page volume. */
const ZONE = [0, 1, 2, 3, 4, 5, 6, 7];

const folder = mkdtempSync(join(tmpdir(), 'logfs-'));
afterAll(() => rmSync(folder, { recursive: true }));

async function recovered(flash: SimulatedFlash) {
  const medium = await mediumOn(flash);
  return recover(medium, taggingOf(medium) as Tagging, {});
}

async function addLinks(volume: Volume) {
  const targets = {
    '/etc/net/up': '../hostname',
    '/above': '../../etc/./net//../hostname',
    '/to-folder': 'etc/net',
    '/out-of-link': '/to-folder/../hostname',
    '/loop': 'loop',
    '/dangling': '/nothing',
    '/through-file': 'large/x',
    '/slash': 'large/',
    '/long': `${'./'.repeat(1500)}large`,
  };
  for (const [path, target] of Object.entries(targets)) await volume.symlink(target, path);
  for (let link = 0; link <= 40; link++)
    await volume.symlink(link ? `c${link - 1}` : 'hostname', `/etc/c${link}`);
}

/** Each way in which the log can overrule a checkpoint. */
async function rearrange(volume: Volume) {
  await volume.rename('/etc/net', '/net');
  await volume.rename('/holed', '/etc/holed');
  await volume.rename('/empty', '/void');
  await volume.writeFile('/empty', 'no longer');
  await volume.writeFile('/bin/busybox', 'a new file under all of its names');
  await volume.rm('/tmp/second');
  await volume.appendFile('/tmp/third', ' and longer');
  await volume.chmod('/tmp', 0o700);
  await volume.utimes('/etc/hostname', 0, 77);
  const file = await volume.open('/large', 'r+');
  for (let index = 40; index > 0; index--)
    await file.write(randomBytes(index), 0, index, (index * 7919) % 39_000);
  await file.truncate(30_000);
  await file.truncate(35_000);
  await file.close();
  await volume.sync();
}

describe.each([
  { spec: LARGE, others: LARGE_CHIPS.slice(1, 3), roomy: chip('2048+64x32x64') },
  { spec: NOR, others: NOR_CHIPS.slice(1), roomy: chip('256+0x16x256') },
])('the file reader on $spec.layout', ({ spec, others, roomy }) => {
  const { layout } = spec;
  let program: string;
  beforeAll(() => {
    program = buildTree(layout, folder);
  });

  async function seenInC(flash: SimulatedFlash) {
    const reader = new OutsideReader(program, flash.array.chip);
    return (await reader.list(flash).finally(() => reader.close())).sort();
  }

  async function expectAgreement(flash: SimulatedFlash) {
    const lines = await seenInC(flash);
    expect(lines).toEqual((await listVolume(afterCut(flash))).sort());
    return lines;
  }

  async function filled(on = spec) {
    const { flash, volume } = await formatted(on);
    await populate(volume);
    return { flash, volume };
  }

  test('sees links and special files in the log, in a checkpoint, and where the log overrules that', async () => {
    const { flash, volume } = await filled(roomy);
    await populateUnix(volume);
    await addLinks(volume);
    await volume.sync();
    const lines = await expectAgreement(flash);
    expect(lines).toContainEqual(expect.stringMatching(/^\/etc\/c39 10 .* \d+$/));
    expect(lines).toContainEqual(expect.stringMatching(/^\/etc\/c40 10 .* !9$/));
    await volume.sweep();
    await expectAgreement(flash);
    await rearrange(volume);
    await expectAgreement(flash);
    await volume.close();
    await expectAgreement(flash);
  });

  test('finds entries through the index, and is not fooled by a value that looks like one', async () => {
    const { flash, volume } = await filled(roomy);
    await populateUnix(volume);
    await addLinks(volume);
    await volume.setxattr('/tmp/third', 'user.trailer', Buffer.of(9, 0, 0, 0, 1, 1));
    await volume.sweep();
    await expectAgreement(flash);
    for (let index = 0; index < 1000; index++) {
      if (index < 7) await volume.mkdir(`/etc/d${index}`);
      await (await volume.open(`/etc/d${index % 7}/${index % 143}`, 'w')).close();
    }
    await volume.sweep();
    await volume.rename('/etc/d3/5', '/etc/d4/moved');
    await rearrange(volume);
    const { checkpoint } = (await recovered(afterCut(flash))).history;
    expect(checkpoint.snapshot.at(-1)).toBe(1);
    expect((await expectAgreement(flash)).length).toBeGreaterThan(1000);
  });

  test.each(others)('reads $name', async (other) => {
    const { flash, volume } = await filled(other);
    await volume.sweep();
    await volume.appendFile('/large', 'more');
    await volume.close();
    expect((await expectAgreement(flash)).length).toBe(8);
  });

  const released = ['0.1.0/', '0.2.0/', '0.2.0/shipped-'].flatMap((start) => [
    start + layout,
    `${start + layout}-cut`,
  ]);
  test.each(released)('reads the released image %s', async (name) => {
    const path = beside(`../../../fixtures/released/${name}`);
    const { geometry } = JSON.parse(readFileSync(`${path}.json`, 'utf8'));
    const flash = new SimulatedFlash(geometry, { image: gunzipSync(readFileSync(`${path}.img.gz`)) });
    expect((await expectAgreement(flash)).length).toBeGreaterThan(8);
  });

  test('gives an error for damaged data, and reads the other files', async () => {
    const { flash, volume } = await filled();
    spoil(flash, volume, spotOf(volume, '/large', 20_000));
    expect((await expectAgreement(flash)).filter((line) => line.endsWith('!5'))).toEqual([
      expect.stringMatching(/^\/large /),
    ]);
  });

  test('takes the older checkpoint if the newer is damaged, and gives up if all are', async () => {
    const { flash, volume } = await filled();
    for (let index = 0; index < 150; index++) await volume.mkdir(`/etc/${'name'.repeat(8)}${index}`);
    await volume.sweep();
    await volume.close();
    const whole = await expectAgreement(flash);
    const heads = (await blocksInUse(afterCut(flash), 'checkpoint')).filter(({ label }) => label === 0);
    const [newest] = heads.sort((a, b) => b.sequence - a.sequence);
    const tagging = taggingOf(await mediumOn(afterCut(flash))) as Tagging;
    spoil(flash, volume, { block: newest, at: 3000 });
    expect(await expectAgreement(flash)).toEqual(whole);
    for (let physical = 0; physical < flash.geometry.blocks; physical++) {
      const tag = await tagging.readTag(physical);
      if (isTag(tag) && tag.kind === 'checkpoint')
        spoil(flash, volume, { block: { ...newest, physical }, at: 100 });
    }
    expect(await expectAgreement(flash)).toEqual(['! 5']);
  });

  test('refuses what a lost frame may have changed', async () => {
    const { flash, volume } = await filled();
    await volume.sweep();
    for (const path of ['/etc/hostname', '/empty', '/holed'])
      await volume.appendFile(path, '!', { flush: true });
    const spots = [spotOf(volume, '/etc/hostname', 7), spotOf(volume, '/empty')];
    await volume.close();
    const refused = async () =>
      (await expectAgreement(flash)).filter((line) => line.endsWith(' 1 !5')).length;
    spoil(flash, volume, spots[0]);
    expect(await refused()).toBe(1);
    spoil(flash, volume, spots[1]);
    expect(await refused()).toBe(5);
  });

  test('notices that the end of the log is lost', async () => {
    const { flash, volume } = await filled();
    const again = await remount(volume, flash);
    await again.appendFile('/empty', 'last', { flush: true });
    const { block } = spotOf(again, '/empty');
    await again.close();
    setBlock(flash, block.physical, 0xff);
    expect((await expectAgreement(flash))[0]).toMatch(/ 1$/);
  });

  test.each([
    { name: 'a programmer has skipped a bad block', place: (block: number) => block + Number(block >= 9) },
    { name: 'the volume lies further along', place: (block: number) => block + 5 },
  ])('finds the blocks where $name', async ({ place }) => {
    const { flash, volume } = await filled();
    await volume.writeFile('/filler', randomBytes(200_000));
    await volume.close();
    const { blocks } = flash.geometry;
    const target = new SimulatedFlash({ ...spec, geometry: { ...flash.geometry, blocks: blocks + 5 } });
    for (let block = 0; block < blocks; block++) setBlock(target, place(block), rawBlock(flash, block));
    expect(await seenInC(target)).toEqual(await expectAgreement(flash));
  });

  test.each([
    { changes: { features: 8 }, words: 'feature 3 of the layout' },
    { changes: { version: 2 }, words: 'version 2 of the layout' },
  ])('refuses a volume that needs $words', async ({ changes, words }) => {
    const { flash, volume } = await filled();
    await volume.close();
    flash.powerOn();
    const medium = await mediumOn(flash);
    for (const block of medium.pool.inUse().filter(({ kind }) => kind !== 'boot'))
      await forge(medium, block, await contentOf(medium, block), changes);
    expect(await seenInC(flash)).toEqual([`! 2 the volume needs ${words}: use a newer reader`]);
  });

  test.each(['log', 'checkpoint', 'data'] as const)(
    'names a later version or feature that only a %s block outside the zone has',
    async (kind) => {
      for (const [changes, words] of [
        [{ features: 8 }, 'feature 3'],
        [{ version: 2 }, 'version 2'],
      ] as const) {
        const { flash, volume } = await filled();
        await volume.writeFile('/filler', randomBytes(200_000));
        for (let line = 0; line < 140; line++) await volume.appendFile('/empty', '-', { flush: true });
        await volume.close();
        flash.powerOn();
        const medium = await mediumOn(flash);
        const [block] = medium.pool.inUse(kind).sort((a, b) => b.sequence - a.sequence);
        expect(ZONE).not.toContain(block.physical);
        await forge(medium, block, await contentOf(medium, block), changes);
        // Where the mount has not read the tag, it is a read that gives the status.
        expect(await seenInC(flash)).toContainEqual(expect.stringMatching(`^! 2 .* ${words} |!2$`));
      }
    },
  );

  test('refuses a link whose target has a zero in it', async () => {
    const { flash, volume } = await formatted(spec);
    await volume.symlink('.', '/here');
    await volume.symlink(`here/${'x'.repeat(43)}@tail`, '/link');
    await volume.sweep();
    await volume.close();
    flash.powerOn();
    const medium = await mediumOn(flash);
    for (const block of medium.pool.inUse('checkpoint')) {
      const content = await contentOf(medium, block);
      content[content.indexOf('@tail')] = 0;
      await forge(medium, block, content);
    }
    expect(await seenInC(flash)).toContainEqual(expect.stringMatching(/^\/link .* !5 !5$/));
  });

  describe.runIf(layout === 'large-page')('does not follow an old anchor to an older tree', () => {
    async function expectNewFile(flash: SimulatedFlash) {
      expect(await expectAgreement(flash)).toContainEqual(expect.stringMatching(/^\/new .* 0 \d+$/));
    }

    test.each([
      { name: 'is erased, and a later block lies in the zone', fill: 0xff },
      { name: 'cannot be read', fill: 0 },
    ])('if the newest $name', async ({ fill }) => {
      const { flash, volume } = await filled();
      await volume.close();
      const [old] = blocksIn(volume, 'anchor');
      const content = rawBlock(flash, old);
      // A mount that cannot read the anchor starts afresh, and the bad block keeps what it has.
      setBlock(flash, old, 0);
      flash.faults.failBlock(old);
      flash.powerOn();
      const later = await mount(flash);
      await later.writeFile('/new', 'new', { flush: true });
      expect(ZONE).toContain(spotOf(later, '/new').block.physical);
      const [newest] = blocksIn(later, 'anchor');
      setBlock(flash, newest, fill);
      setBlock(flash, old, content);
      await expectNewFile(flash);
    });

    test('but does where only frames lag behind it, so that a torn one which it leaves out stays out', async () => {
      const { flash, volume } = await filled();
      const { pool } = volume.mounted.store.medium;
      let torn = -1;
      flash.faults.onOperation = (operation) => {
        const isFirstFrame = operation.kind === 'program' && operation.page === 0;
        if (!isFirstFrame || pool.owner(operation.block)?.kind !== 'log') return;
        torn = operation.block;
        flash.faults.cutAt(1, 'after');
      };
      for (let index = 0; flash.powered; index++)
        await endsWith('EPOWERFAIL', volume.writeFile(`/${index}`, 'x', { flush: true }));
      flash.faults.onOperation = undefined;
      flash.powerOn();
      const content = rawBlock(flash, torn);
      setBlock(flash, torn, 0xff);
      // The next mount must then write an anchor of its own.
      flash.faults.failBlock(torn);
      const cuts = await cutsOf(flash, async () => (await mount(flash)).mkdir('/later'));
      const untouched = cuts.filter((cut) => cut.peek(torn, 0).every((byte) => byte === 0xff));
      expect(untouched.length).toBeGreaterThan(2);
      for (const cut of untouched) {
        setBlock(cut, torn, content);
        await expectAgreement(afterCut(cut));
      }
    });

    test('if its checkpoint has no older one, and comes back from a torn erase', async () => {
      // A format that is cut before its last checkpoint leaves such a one.
      const blank = new SimulatedFlash(chip('2048+64x32x48'));
      const [flash] = (await cutsOf(blank, () => format(blank))).slice(-3);
      const [{ physical }] = await blocksInUse(flash, 'checkpoint');
      const content = rawBlock(flash, physical);
      for (const block of ZONE) flash.faults.failBlock(block, 'erase');
      // Its block takes no program, and so is not used again.
      flash.faults.onOperation = ({ kind, block }) => {
        if (kind === 'program' && block === physical) flash.faults.failBlock(block);
      };
      await (await mount(flash)).writeFile('/new', 'new', { flush: true });
      setBlock(flash, physical, content);
      await expectNewFile(flash);
    });

    test('if a programmer has skipped a bad block where it lists the last of the log', async () => {
      let { flash, volume } = await formatted(spec);
      // Each mount takes the next planned block, until that lies above all other kinds and so shifts none of them.
      const isHighest = (place: number) =>
        volume.mounted.store.medium.pool
          .inUse()
          .every(({ kind, physical }) => kind === 'log' || physical < place);
      let physical = 0;
      while (!isHighest(physical)) {
        volume = await remount(volume, flash);
        await volume.writeFile('/new', 'new', { flush: true });
        physical = spotOf(volume, '/new').block.physical;
      }
      for (let block = flash.geometry.blocks - 1; block > physical; block--)
        setBlock(flash, block, rawBlock(flash, block - 1));
      setBlock(flash, physical, 0xff);
      flash.poke(physical, 0, flash.geometry.pageSize, Buffer.of(0));
      await expectNewFile(flash);
    });
  });

  test('refuses a feature of the file system that it does not know, unless only writers need it', async () => {
    for (const [bit, first] of [
      [5, '! 2 the volume needs feature 5 of the file system: use a newer reader'],
      [20, '/ 4 0 777 0 0 0'],
    ] as const) {
      const { flash, volume } = await filled();
      await volume.close();
      flash.powerOn();
      const journal = takeOver(await recovered(flash));
      await journal.resume([]);
      await journal.append({ records: encodeFeatures(2 ** bit), touched: [] });
      expect((await seenInC(flash))[0]).toBe(first);
    }
  });

  test('says that a blank chip has no volume', async () => {
    expect(await expectAgreement(new SimulatedFlash(spec))).toEqual(['! 1']);
  });

  test.runIf(layout === 'large-page')('corrects flipped bits all over a chip with bad blocks', async () => {
    const { flash, volume } = await formatted(spec, {}, { badBlocks: [0, 3, 17] });
    await populate(volume);
    await volume.close();
    const whole = await expectAgreement(flash);
    flash.age(2);
    expect(await expectAgreement(flash)).toEqual(whole);
  });

  test('agrees with a mount after each of 150 cuts', async () => {
    const cheapest = RUNS.filter((run) => layoutFor(run) === layout).slice(0, 3);
    const runs = [];
    for await (const run of compareAfterCuts(program, cheapest, 150)) runs.push(run);
    expect(runs.flatMap(({ failed }) => failed)).toEqual([]);
    expect(runs.reduce((sum, { cuts }) => sum + cuts, 0)).toBe(150);
    expect(runs.filter(({ cuts, torn, compared }) => torn < cuts / 3 || compared < cuts)).toEqual([]);
  });

  test('the example refuses a page that is cut short, or that is not on the chip', () => {
    for (const input of [Buffer.alloc(100), Buffer.alloc(300, 1), Buffer.alloc(2)]) {
      const { status, stderr } = spawnSync(program, ['256', '0', '16', '32'], { input, encoding: 'utf8' });
      expect([status, stderr]).toEqual([1, expect.stringMatching(/^a page of the input/)]);
    }
  });

  test.runIf(layout === 'nor')(
    'torture blames a reader that is wrong, and refuses what is no reader',
    async () => {
      const torture = (reader: string) =>
        logfs(['torture', '--geometry', '256+0x16x64', '--cuts', '2', '--reader', reader]);
      const liar = join(folder, 'a liar');
      writeFileSync(liar, `#!/bin/sh\n"${program}" "$@" | sed -u '/^[^ ]* 8 /d'\n`, { mode: 0o755 });
      expect(await torture(program)).toMatchObject({
        status: 0,
        stdout: expect.stringContaining('agreed with a mount'),
      });
      const blamed = await torture(liar);
      expect(blamed.status).toBe(1);
      expect(blamed.stdout).toMatch(/the reader and a mount differ.*--reader '.*a liar' --trace/s);
      expect((await torture('/bin/true')).stderr).toContain('does not read an empty nor volume');
      expect((await torture(join(folder, 'missing'))).stderr).toContain('does not start');
    },
  );
});
