import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format, mount } from '../../src/index.js';
import { formatted, LARGE, NOR, randomBytes, tickingClock } from '../rigs/chips.js';
import { sha256 } from '../rigs/tree.js';
import { blocksInUse, spoil, spotOf } from '../safety/rig.js';
import { CORTEX_M0 } from './rigs/boot-reader/build.js';
import { IN_RAM, runOnCortexM0 } from './rigs/boot-reader/emulated.js';
import { beside, compile, flagsFor } from './rigs/file-reader/build.js';
import { readCallGraph } from './rigs/file-reader/call-graph.js';
import { buildMeter, sumOf } from './rigs/file-reader/meter.js';

const CALLS = ['mount', 'stat', 'lstat', 'readlink', 'open', 'read', 'opendir', 'readdir'];

describe.each([
  { spec: LARGE, flips: 4 },
  { spec: NOR, flips: 0 },
])('on a Cortex-M0+, for $spec.layout', ({ spec, flips }) => {
  const folder = mkdtempSync(join(tmpdir(), 'logfs-'));
  const [object, elf] = [join(folder, 'reader.o'), join(folder, 'firmware.elf')];
  const tool = (name: string, ...args: string[]) =>
    execFileSync(`arm-none-eabi-${name}`, args, { encoding: 'utf8' });
  beforeAll(() => {
    const link = ['-r', '-Wl,--gc-sections', ...CALLS.map((call) => `-Wl,-u,logfs_fs_${call}`), '-o', object];
    const flags = [...CORTEX_M0, '-ffunction-sections', '-fcallgraph-info=su'];
    compile('arm-none-eabi-gcc', spec.layout, [...flags, ...link]);
    tool('gcc', ...flagsFor(spec.layout), ...CORTEX_M0, IN_RAM, beside('firmware.c'), object, '-o', elf);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  test('the reader is within 12 KiB, with no globals and no library', () => {
    const [code, data, zeroed] = tool('size', object).split('\n')[1].trim().split(/\s+/).map(Number);
    console.info(`${spec.layout}: ${code} bytes of code`);
    expect([data, zeroed]).toEqual([0, 0]);
    expect(tool('nm', '--undefined-only', object)).toBe('');
    expect(code).toBeLessThanOrEqual(12 * 1024);
  });

  test('no call can take more than 2 KiB of RAM, with the mount and what it fills in', () => {
    const sizeOf = (...types: string[]) => {
      const source = join(folder, 'size.c');
      const sum = types.map((type) => `sizeof(struct logfs_${type})`).join(' + ');
      writeFileSync(source, `#include "logfs_fs.h"\nconst int size = ${sum};\n`);
      const assembly = tool('gcc', ...flagsFor(spec.layout), ...CORTEX_M0, '-S', source, '-o', '-');
      return Number(/\.word\s+(\d+)/.exec(assembly)?.[1]);
    };
    const stackOf = readCallGraph(folder);
    const [withOne, withBoth] = [sizeOf('fs', 'fs_file'), sizeOf('fs', 'fs_folder', 'fs_info')];
    expect(Math.max(sizeOf('fs', 'fs_folder'), sizeOf('fs', 'fs_info'))).toBeLessThanOrEqual(withOne);
    const most = Math.max(
      ...CALLS.map((call) => stackOf(`logfs_fs_${call}`) + (call === 'readdir' ? withBoth : withOne)),
    );
    console.info(`${spec.layout}: at most ${most} bytes of RAM`);
    expect(most).toBeLessThanOrEqual(2048);
  });

  test('it lists a folder and reads a file through a link, in 2 KiB of RAM', async () => {
    const { flash, volume } = await formatted(spec);
    const content = randomBytes(9000);
    for (const path of ['/etc', '/data']) await volume.mkdir(path);
    await volume.writeFile('/data/old', content);
    for (let index = 0; index < 100; index++) await volume.mkdir(`/data/${'name'.repeat(8)}${index}`);
    await volume.sweep();
    await volume.rename('/data/old', '/data/real');
    await volume.symlink('../data/real', '/etc/config');
    await volume.close();
    const run = () => {
      const result = runOnCortexM0(flash, elf);
      expect(result).toMatchObject({ finished: true, status: 0, previous: true });
      expect(sha256(result.bytes)).toBe(sha256(content));
      return result;
    };
    const clean = run();

    // The deepest paths: the ECC at work, and a new look at the volume in the middle of a call.
    flash.powerOn();
    const blocks = await blocksInUse(flash);
    const heads = blocks.filter(({ kind, label }) => kind === 'checkpoint' && label === 0);
    spoil(flash, volume, { block: heads.sort((a, b) => b.sequence - a.sequence)[0], at: 3000 });
    for (const { physical, kind } of blocks) {
      for (let flip = 0; flip < (kind === 'boot' ? 0 : flips); flip++) {
        flash.flipBit(physical, 0, spec.geometry.pageSize + 2 + flip, flip % 8);
      }
    }
    const stack = Math.max(clean.stack, run().stack);
    console.info(`${spec.layout}: ${stack} bytes of RAM, ${clean.opening + clean.loading} instructions`);
    expect(stack).toBeLessThanOrEqual(2048);
  });
});

describe('on large-page', () => {
  const folder = mkdtempSync(join(tmpdir(), 'logfs-'));
  let load: ReturnType<typeof buildMeter>;
  beforeAll(() => {
    load = buildMeter('large-page', folder);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  test('among 10,000 files a small one takes 25 ms, and a long one 1.1 times its pages', async () => {
    const PAGE_MS = 0.025 + 2112 * 0.000025;
    const flash = new SimulatedFlash('large');
    let volume = await format(flash, { clock: tickingClock() });
    const pathOf = (index: number) => `/usr/share/d${index % 100}/file-${Math.floor(index / 100)}.conf`;
    const long = randomBytes(8 * 2 ** 20);
    await volume.writeFile('/old', long);
    for (let index = 0; index < 10_000; index++) {
      if (index < 100) await volume.mkdir(`/usr/share/d${index}`, { recursive: true });
      await volume.writeFile(pathOf(index), randomBytes(100, index));
    }
    await volume.symlink(`../d99/file-99.conf`, '/usr/share/d50/link');
    await volume.link(pathOf(9999), '/hard');
    await volume.sweep();
    await volume.close();

    // About as much log as a close leaves, and changes that it must be read for.
    flash.powerOn();
    const checkpoints = await blocksInUse(flash, 'checkpoint');
    volume = await mount(flash, { clock: tickingClock() });
    await volume.writeFile('/new', long);
    await volume.mkdir('/a/b/c', { recursive: true });
    await volume.rename(pathOf(5001), '/a/b/c/moved');
    for (let index = 0, page = 0; page < 14; index++) {
      await volume.writeFile(pathOf(index), randomBytes(100, index), { flush: true });
      page = Math.floor(spotOf(volume, pathOf(index)).at / 2048);
    }
    await volume.close();
    flash.powerOn();
    expect(await blocksInUse(flash, 'checkpoint')).toEqual(checkpoints);

    const read = load(flash);
    const small = new Map([0, 1, 4999, 7777, 9999].map((index) => [pathOf(index), index]));
    small.set('/a/b/c/moved', 5001).set('/hard', 9999).set('/usr/share/d50/link', 9999);
    const results = read([...small.keys()]);
    console.info([...small.keys()].map((path, index) => `${path}: ${results[index].ms} ms`).join('\n'));
    expect(results).toMatchObject(
      [...small.values()].map((seed) => ({ status: 0, sum: sumOf(randomBytes(100, seed)) })),
    );
    expect(Math.max(...results.map(({ ms }) => ms))).toBeLessThanOrEqual(25);
    for (const { status, sum, ms } of read(['/old', '/new'])) {
      const ratio = ms / ((long.length / 2048) * PAGE_MS);
      console.info(`8 MiB: ${ratio.toFixed(3)} times its pages, with the mount`);
      expect({ status, sum }).toEqual({ status: 0, sum: sumOf(long) });
      expect(ratio).toBeLessThanOrEqual(1.1);
    }
  });

  test('where one frame is lost, another that fails after the mount brings no old bytes back', async () => {
    const { flash, volume } = await formatted(LARGE);
    await volume.writeFile('/config', 'old', { flush: true });
    await volume.writeFile('/other', 'lost', { flush: true });
    await volume.writeFile('/last', 'one', { flush: true });
    const file = await volume.open('/config', 'r+');
    await file.write(Buffer.from('new'), 0, 3, 0);
    await file.close();
    await volume.sync();
    const [lost, { block, at }] = [spotOf(volume, '/other'), spotOf(volume, '/config')];
    await volume.close();
    spoil(flash, volume, lost);
    const read = load(flash);
    const results = Array.from({ length: 31 }, (_, good) => {
      const pattern = (3 << good) >>> 0;
      return read(['/config'], { block: block.physical, page: Math.floor(at / 2048), pattern })[0];
    });
    const sums = results.flatMap(({ status, sum }) => (status === 0 ? sum : []));
    expect(new Set(sums)).toEqual(new Set([sumOf(Buffer.from('new'))]));
  });

  test('a last frame that reads well only at times gives the old file or the new', async () => {
    const { flash, volume } = await formatted(LARGE);
    await volume.writeFile('/config', 'old', { flush: true });
    await volume.writeFile('/config', 'newer', { flush: true });
    const { block, at } = spotOf(volume, '/config');
    const torn = { block: block.physical, page: Math.floor(at / 2048) };
    const read = load(flash);
    const outcomes = (frameBytes: number) => {
      const patterns = [
        0,
        3,
        6,
        12,
        0x18,
        0x66666666,
        0xcccccccc,
        ...[0, 1, 2, 3, 4].map((good) => (-1 << good) >>> 0),
      ];
      const all = patterns.flatMap((pattern) => read(['/config'], { ...torn, frameBytes, pattern }));
      return new Set(all.map(({ status, sum }) => (status === 0 ? sum : `status ${status}`)));
    };
    const either = ['old', 'newer'].map((text) => sumOf(Buffer.from(text)));
    expect(outcomes(2048)).toEqual(new Set(either));
    expect(outcomes(0)).toEqual(new Set([...either, 'status 5']));
  });
});
