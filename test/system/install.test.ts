import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'logfs-install-'));
const GIT_URL = `git+${pathToFileURL(join(scratch, 'origin'))}`;

/** Without what `npm run` adds, which would lend this project's tools and folder to every install. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache)$)/.test(name)),
  ),
  PATH: process.env.PATH?.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

async function run(cwd: string, program: string, ...args: string[]) {
  const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw Object.assign(error, { message: `${error.message}\n${error.stdout}` });
  });
  return stdout;
}

function newFolder(name: string) {
  mkdirSync(join(scratch, name));
  return join(scratch, name);
}

/** A repository of the working tree as it is now. */
async function makeOrigin() {
  const origin = newFolder('origin');
  const listed = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of listed.split('\0').filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(origin, file));
  }
  await run(origin, 'git', 'init');
  await run(origin, 'git', 'add', '.');
  await run(origin, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '-m', 'Test');
  return origin;
}

async function pack(cwd: string) {
  const lines = (await run(cwd, 'npm', 'pack')).trim().split('\n');
  return join(cwd, lines[lines.length - 1]);
}

async function installLocally(name: string, spec: string) {
  const folder = newFolder(name);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  await run(folder, 'npm', 'install', spec);
  return { folder, bin: join(folder, 'node_modules/.bin/logfs') };
}

async function installGlobally(name: string, spec: string) {
  const folder = newFolder(name);
  await run(folder, 'npm', 'install', '--global', '--prefix', folder, spec);
  return { folder, bin: join(folder, 'bin/logfs') };
}

type Install = Awaited<ReturnType<typeof installLocally>>;

async function expectWorkingCommand({ folder, bin }: Install) {
  writeFileSync(join(folder, 'note.txt'), 'kept');
  await run(folder, bin, 'format', 'flash.img', '--geometry', '2048+64x32x64', '--force');
  await run(folder, bin, 'put', 'flash.img', 'note.txt', '/note');
  expect(await run(folder, bin, 'cat', 'flash.img', '/note')).toBe('kept');
}

async function expectWorkingLibrary({ folder }: Install) {
  cpSync(join(ROOT, 'test/system/consumer'), folder, { recursive: true });
  const tsc = join(ROOT, 'node_modules/.bin/tsc');
  await run(folder, tsc, '--typeRoots', join(ROOT, 'node_modules/@types'));
  expect(JSON.parse(await run(folder, process.execPath, 'main.js'))).toEqual({
    conforms: true,
    heard: ['powerFail', 'EPOWERFAIL'],
    greeting: 'hello',
    missing: true,
    sound: true,
    env: { bootdelay: '3' },
    fatType: 12,
    caught: ["writeFile('/data', 'content')", expect.stringMatching(/^\/.*\/main\.js:\d+:\d+$/)],
  });
}

/** The README's block of code that starts with these words. */
function example(start: string) {
  const blocks = readFileSync(join(ROOT, 'README.md'), 'utf8').split(/^```\w*\n/m);
  return blocks.find((block, index) => index % 2 === 1 && block.startsWith(start)) ?? expect.unreachable();
}

/** An image stands in for the board's chip, and `boot attempt` for its restart. */
async function expectWayToBoard(bin: string) {
  const folder = newFolder('board');
  for (const name of ['zImage', 'zImage.new', 'board.dtb']) writeFileSync(join(folder, name), `${name}\n`);
  await run(folder, 'tar', 'czf', 'rootfs.tar.gz', 'board.dtb');
  const script = [
    'PATH="$1:$PATH"; reboot() { logfs boot attempt chip.img; }',
    example('logfs format '),
    example('logfs boot stage mtd:'),
    'logfs boot load chip.img kernel -; logfs cat chip.img /board.dtb',
  ];
  const onImage = script.join('\n').replace(/(serial|mtd):\S+/g, 'chip.img');
  expect(await run(folder, 'sh', '-ec', onImage, 'sh', bin)).toMatch(/^trial\n.*^zImage.new\nboard.dtb\n$/ms);
}

let tarball: string;

beforeAll(async () => {
  const origin = await makeOrigin();
  symlinkSync(join(ROOT, 'node_modules'), join(origin, 'node_modules'));
  mkdirSync(join(origin, 'dist'));
  writeFileSync(join(origin, 'dist/stale.js'), '');
  tarball = await pack(origin);
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe.concurrent('the package', () => {
  test('installs from a git URL in an empty folder', async () => {
    const install = await installLocally('git', GIT_URL);
    await expectWorkingCommand(install);
    await expectWorkingLibrary(install);
  });

  test('installs globally from a git URL', async () => {
    await expectWorkingCommand(await installGlobally('git-global', GIT_URL));
  });

  test("installs globally from a checkout, where the README's examples run", async () => {
    const checkout = join(scratch, 'origin');
    const prefix = newFolder('checkout-global');
    await run(checkout, 'npm', 'install', '--global', '--prefix', prefix, '.');
    // Its `npm ci` would empty the linked node_modules, and .ci/run does that and `npm test` anyway.
    const demo = example('npm ci && npm run').split('\n')[0].replace('npm ci && ', '');
    expect(await run(checkout, 'sh', '-ec', demo)).toContain('Every byte read back');
    await expectWayToBoard(join(prefix, 'bin'));
    const program = ['--input-type=module', '--eval', example('import ')];
    expect(await run(checkout, process.execPath, ...program)).toBe('Hello, flash\n');
  });

  test('installs from its tarball in an empty folder, and globally', async () => {
    const install = await installLocally('tarball', tarball);
    await expectWorkingCommand(install);
    await expectWorkingLibrary(install);
    const { folder, bin } = await installGlobally('tarball-global', tarball);
    await expectWorkingCommand({ folder, bin });
    // This command starts workers from the package's other files.
    const campaign = await run(folder, bin, 'torture', '--chip', 'nor', '--cuts', '4', '--json');
    expect(JSON.parse(campaign)).toMatchObject({ cuts: 4, failures: 0 });
  });

  test('holds the firmware, the C reader and the manual, and no tests, sources or stale builds', async () => {
    const files = (await run(scratch, 'tar', '-tf', tarball))
      .trim()
      .replaceAll(/^package\//gm, '')
      .split('\n');
    const whole = ['boards/boot-reader', 'docs'].flatMap((folder) =>
      readdirSync(join(scratch, 'origin', folder)).map((name) => `${folder}/${name}`),
    );
    expect(files).toEqual(
      expect.arrayContaining([
        'README.md',
        'boards/pico/logfs-bridge.uf2',
        `dist/bin/main.js.${process.version}-${process.platform}-${process.arch}.cache`,
        'boards/file-reader/example/cat.c',
        ...whole,
      ]),
    );
    expect(files.filter((file) => /(^|\/)test\/|\.test\.|(?<!\.d)\.ts$|stale/.test(file))).toEqual([]);
  });

  test("does all but the bridge without serialport's native part, and without serialport", async () => {
    const install = await installLocally('no-serial', tarball);
    const { folder, bin } = install;
    writeFileSync(join(folder, 'port'), '');
    // Only mtd: may load it.
    rmSync(join(folder, 'node_modules/koffi'), { recursive: true });
    // npm leaves out an optional package whose native part fails to build.
    for (const lost of ['@serialport/bindings-cpp/prebuilds', 'serialport']) {
      rmSync(join(folder, 'node_modules', lost), { recursive: true });
      await expectWorkingCommand(install);
      await expect(run(folder, bin, 'probe', 'serial:./port')).rejects.toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/^logfs: serial ports need serialport's native part.*\n$/),
      });
    }
    await expectWorkingLibrary(install);
  });
});
