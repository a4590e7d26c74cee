import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { format } from '../../src/index.js';
import { logfs, scratchFolder } from '../cli/rig.js';
import { readVolume } from '../fat/reader.js';
import { Client } from '../ninep/client.js';
import { until } from '../ninep/rig.js';
import { randomBytes } from '../rigs/chips.js';
import { hardLink, tarOf } from '../tools/tar/rig.js';
import {
  CODE_BLOCK,
  examplesOf,
  follow,
  PAGES,
  ROOT,
  runProgram,
  shellArguments,
  textOf,
  withSources,
} from './rigs/manual.js';

const HERE = 'system/manual.test.ts';

/** For each page, the test that runs its examples in each language. */
const RUNNERS: Record<string, Record<string, string>> = {
  'README.md': { sh: 'system/install.test.ts', js: 'system/install.test.ts' },
  'docs/9p.md': { sh: HERE, ts: HERE },
  'docs/back-ends.md': { ts: HERE },
  'docs/boot-environment.md': { sh: HERE },
  'docs/booting.md': { sh: HERE, ts: HERE, c: HERE },
  'docs/check.md': { console: HERE, ts: HERE },
  'docs/command.md': { sh: HERE },
  'docs/fat.md': { console: 'cli/fat/fat.test.ts', sh: HERE, ts: HERE },
  'docs/file-reader.md': { sh: HERE, c: HERE },
  'docs/hardware.md': { sh: 'system/manual-hardware.test.ts', ts: 'system/manual-hardware.test.ts' },
  'docs/library.md': { ts: 'volume/public-api.test.ts' },
  'docs/map.md': { sh: HERE },
  'docs/mtd.md': { sh: 'system/mtd.test.ts', ini: 'system/mtd.test.ts', ts: 'system/mtd.test.ts' },
  'docs/performance.md': { sh: HERE },
  'docs/promises.md': { sh: HERE },
  'docs/raw-chips.md': { sh: HERE, ts: HERE },
  'docs/root-file-systems.md': { sh: HERE, ts: HERE },
  'docs/spi.md': { sh: 'system/manual-hardware.test.ts', ts: 'system/manual-hardware.test.ts' },
  'docs/testing.md': { ts: HERE },
};

/** GitHub's name for each heading. */
function anchorsOf(page: string) {
  const headings =
    textOf(page)
      .replace(CODE_BLOCK, '')
      .match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

describe.each(PAGES)('%s', (page) => {
  it('has no kind of example that no test runs', () => {
    const runners = RUNNERS[page] ?? {};
    expect(new Set(examplesOf(page).map(({ language }) => language))).toEqual(new Set(Object.keys(runners)));
    for (const runner of Object.values(runners)) {
      const source = textOf(`test/${runner}`).replace(/^const RUNNERS.*?^};/ms, '');
      expect(source, runner).toContain(page.replace('docs/', ''));
    }
  });

  it('links only to files and headings that exist', () => {
    const links =
      textOf(page)
        .replace(CODE_BLOCK, '')
        .match(/(?<=\]\()(?!https?:)[^)]+/g) ?? [];
    for (const link of links) {
      const [path, anchor] = link.split('#');
      const target = path ? join(dirname(page), path) : page;
      expect(existsSync(join(ROOT, target)), link).toBe(true);
      if (anchor) expect(anchorsOf(target), link).toContain(anchor);
    }
  });
});

it("the README's table has every page", () => {
  expect(PAGES.slice(1).filter((page) => !textOf('README.md').includes(`](${page}) |`))).toEqual([]);
});

it('the examples in TypeScript have the right types', () => {
  const cwd = scratchFolder();
  const examples = PAGES.flatMap((page) => examplesOf(page, 'ts'));
  for (const [index, { code }] of examples.entries())
    writeFileSync(join(cwd, `${index}.mts`), withSources(code));
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node'.split(' ');
  const roots = ['--typeRoots', join(ROOT, 'node_modules/@types')];
  const tsc = join(ROOT, 'node_modules/.bin/tsc');
  const { status, stdout } = spawnSync(tsc, [...flags, ...roots, ...readdirSync(cwd)], { cwd });
  expect([status, String(stdout)]).toEqual([0, '']);
});

it('the examples of the command, the map and the check work', () => {
  const folder = scratchFolder();
  expect(follow('docs/command.md', folder)).toMatch(/^-rw-r--r-- .* hostname$/m);
  expect(readFileSync(join(folder, 'hostname.txt'), 'utf8')).toBe('node-7\n');
  follow('docs/map.md', folder);
  expect(readFileSync(join(folder, 'map.html'), 'utf8')).toContain('/backup/hostname');
  const other = scratchFolder();
  follow('docs/check.md', other);
  expect(existsSync(join(other, 'flash.img'))).toBe(true);
});

it('the examples of the jobs on a raw chip work', () => {
  const folder = scratchFolder();
  expect(follow('docs/raw-chips.md', folder)).toMatch(/chip.img matches system.img.*\[ 0 \] \[ 9 \] true/s);
  expect(readFileSync(join(folder, 'copy.bin'), 'utf8')).toBe('a first-stage loader\n');
});

it('the check reports a loss as its page shows', async () => {
  const [{ code }] = examplesOf('docs/check.md', 'console');
  const [lost, size, offset] = (code.match(/\d{4,}/g) ?? []).map(Number);
  const path = join(scratchFolder(), 'flash.img');
  const data = randomBytes(size);
  const volume = await format(path, { chip: '2048+64x64x128' });
  await volume.writeFile('/f', data);
  await volume.close();
  const image = readFileSync(path);
  for (let at = offset; at < offset + lost; at += 2048) {
    const start = image.indexOf(data.subarray(at, at + 2048));
    image.fill(0, start, start + 2048);
  }
  writeFileSync(path, image);
  expect(`$ logfs check flash.img\n${(await logfs(['check', path])).stdout}`).toBe(code);
});

it('the examples of booting work, and the one in C compiles', () => {
  const folder = scratchFolder();
  const kernel = randomBytes(300_000);
  writeFileSync(join(folder, 'zImage'), kernel);
  cpSync(join(ROOT, 'boards/boot-reader'), join(folder, 'boot-reader'), { recursive: true });
  const [loader] = examplesOf('docs/booting.md', 'c');
  writeFileSync(join(folder, 'boot-reader/loader.c'), loader.code);

  const printed = follow('docs/booting.md', folder);
  expect(printed).toContain('console=ttyS0 quiet 300000\n');
  expect(printed).toMatch(/^trial\ntrial\ntrial\nconfirmed\nfailed: /m);
  expect(readFileSync(join(folder, 'zImage.out')).equals(kernel)).toBe(true);
  expect(existsSync(join(folder, 'loader.o'))).toBe(true);
});

it("the file reader's example prints a file or fails, and its firmware compiles", () => {
  const cwd = scratchFolder();
  for (const reader of ['boards/boot-reader', 'boards/file-reader'])
    cpSync(join(ROOT, reader), join(cwd, reader), { recursive: true });
  expect(follow('docs/file-reader.md', cwd)).toMatch(/^volume=7\n$/m);
  const missing = spawnSync('./logfs-cat', 'flash.img 256 0 256 256 /none'.split(' '), {
    cwd,
    encoding: 'utf8',
  });
  expect(missing).toMatchObject({ status: 1, stdout: '', stderr: '/none: no such file or folder\n' });

  writeFileSync(join(cwd, 'firmware.c'), examplesOf('docs/file-reader.md', 'c')[0].code);
  const flags = '-std=c99 -Wall -Werror -fsyntax-only -Iboards/boot-reader -Iboards/file-reader firmware.c';
  expect(spawnSync('cc', flags.split(' '), { cwd, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stderr: '',
  });
});

it('the examples of the boot environment work', () => {
  const printed = follow('docs/boot-environment.md', scratchFolder());
  expect(printed).toContain('bootargs=console=ttyS0 quiet\n');
  expect(printed).toContain('serverip=10.0.0.1\n');
});

it('the examples of back ends work', () => {
  const folder = scratchFolder();
  expect(follow('docs/back-ends.md', folder)).toBe('failing\nEPOWERFAIL\nEPOWERFAIL\n');
  expect([...readFileSync(join(folder, 'flash.img')).subarray(0, 3)]).toEqual([1, 2, 0xff]);
});

it('the examples of root file systems work', () => {
  const folder = scratchFolder();
  const tar = tarOf({ name: 'bin/busybox', data: 'code' }, hardLink('bin/sh', 'bin/busybox'));
  writeFileSync(join(folder, 'rootfs.tar.gz'), gzipSync(tar));
  expect(follow('docs/root-file-systems.md', folder)).toContain('/sbin/sh 2\n');
  const listed = (name: string) => String(spawnSync('tar', ['tvf', join(folder, name)]).stdout);
  expect(listed('changed.tar')).toMatch(/vi -> busybox\n.* 5,1 .*console\n/);
  expect(listed('built.tar.gz')).toContain('./sbin/sh link to ./sbin/busybox');
});

it('the examples of FAT work', () => {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'boot'));
  writeFileSync(join(folder, 'boot/config.txt'), 'quiet');
  expect(follow('docs/fat.md', folder)).toMatch(/^boot\.img: FAT16.*'boeckmann-exact' +│ 9 +│ 2847 /s);
  expect(readVolume(join(folder, 'boot.img')).files).toEqual({ 'config.txt': 'quiet' });
});

it('the test kit catches the mistake on its page, and passes the fix', () => {
  const folder = scratchFolder();
  const [mistake, ...rest] = examplesOf('docs/testing.md', 'ts').map(({ code }) => runProgram(code, folder));
  expect(textOf('docs/testing.md')).toContain(
    `\`\`\`text\n${mistake.replace(/ at .*example/, ' at example')}\`\`\``,
  );
  expect(mistake).toContain('no such file');
  expect(rest).toEqual([expect.stringMatching(/pass 1\b/), 'late:end\n']);
});

it('the campaign of the promises runs, with fewer cuts', () => {
  const printed = follow('docs/promises.md', scratchFolder(), '--cuts 25 --json');
  expect(printed).toMatch(/"cuts": 25,.*"failures": 0,/s);
});

it('the benchmark runs, on one workload', () => {
  expect(follow('docs/performance.md', scratchFolder(), '--workload logger')).toMatch(/^logger +[\d,]+ /m);
});

describe('the page on 9P', () => {
  const blocks = examplesOf('docs/9p.md', 'sh').map(({ code }) => code.trim());
  // Linux runs each line that mounts, in ninep-linux.test.ts.
  const pairs = blocks.flatMap((serve, at) => (at % 2 === 0 ? [{ serve, mount: blocks[at + 1] }] : []));

  async function folderWithImage() {
    const folder = scratchFolder();
    await (await format(join(folder, 'flash.img'), { chip: '2048+64x32x40' })).close();
    return folder;
  }

  it.each(pairs)('serves with $serve, and the server gives the same line to mount', async (pair) => {
    const HOME = await folderWithImage();
    // Something else may hold the default port.
    const flags = pair.serve.includes('--listen') ? '' : '--listen 127.0.0.1:0';
    const env = { ...process.env, HOME };
    const shell = spawn('bash', shellArguments(pair.serve, flags), { cwd: HOME, env, detached: true });
    const closed = once(shell, 'close');
    onTestFinished(async () => {
      if (shell.exitCode === null) process.kill(-(shell.pid as number), 'SIGINT');
      await closed;
    });
    const heard = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const) shell[name].on('data', (text) => (heard[name] += text));
    await until(() => expect(Object.values(heard)).toEqual(Array(2).fill(expect.stringMatching(/\n$/))));

    const address = heard.stdout.replace(/^listening on (.*)\n/, '$1');
    const line = pair.mount.replace('5640', address.split(':')[1]).replace(/"\$HOME(.*)"/, `${HOME}$1`);
    expect(heard.stderr).toBe(`logfs: on Linux: ${line}\n`);
    const client = await new Client(address, '9P2000.L').start();
    expect(await client.list(await client.open(''))).toEqual(['.', '..']);
  });

  it('serves from the library', async () => {
    const folder = await folderWithImage();
    const printed = examplesOf('docs/9p.md', 'ts').map(({ code }) => runProgram(code, folder));
    expect(printed).toEqual(['./logfs.sock\n']);
  });
});
