import { crc32 } from 'node:zlib';
import type { Random } from '../../../hal/random.js';
import { Environment } from '../../../src/boot/environment.js';
import { decodeEnvironmentFile } from '../../../src/boot/environment-file.js';
import { listImages } from '../../../src/boot/images.js';
import { type BootReader, openBootReader } from '../../../src/boot/index.js';
import { decodeMarks, encodeMarks } from '../../../src/boot/marks.js';
import { namedBlocks } from '../../../src/boot/releases.js';
import { describeAssignment, parseEnvironmentText } from '../../../src/cli/boot/environment-text.js';
import { linesOf } from '../../../src/cli/shared/text-file.js';
import { type BootPartition, openBootPartition } from '../../../src/index.js';
import { chip, NOR, SMALL } from '../../rigs/chips.js';
import { contentOf, forge } from '../../safety/forge.js';
import { forgeContent, INFERNO, JOURNALED, type Scene, written } from '../../safety/forgeries.js';
import { edgeNumber, mutate, mutateInPlace } from '../mutate.js';
import { type Target, unlessRefused } from '../target.js';
import { type Forgery, reshape, retag, shuffleBlocks } from './forgeries.js';
import { chipsBy, releasedVolume } from './seed-volumes.js';
import { forgeSome, repairAndWrite } from './volumes.js';

const CHIPS = [NOR, SMALL, NOR, chip('2048+64x32x30')];
const IMAGES = ['kernel', 'dtb', 'other'];
const SLOTS = ['image', 'previous', 'trial', 'former'];

/** Changes the strings of an environment as bytes, or so that its records still parse and now lie. */
function mutateStrings(random: Random, strings: string) {
  const lines = strings.split('\0');
  const at = random.below(lines.length);
  const key = () => `logfs_${random.pick(SLOTS)}_${random.pick(IMAGES)}`;
  const number = (old: string) =>
    `${random.pick([Number(old) + 1, random.below(12), edgeNumber(random, 1e9)])}`;
  const line = random.pick([
    () => mutate(random, Buffer.from(lines[at], 'latin1')).toString('latin1'),
    () => lines[at].replace(/\b\d+\b/g, (old) => (random.chance(0.4) ? number(old) : old)),
    () => lines[at].replace(/\d+-\d+/, `${random.below(10)}-`.repeat(2).slice(0, -1)),
    () => `${lines[at]}\0${lines[at].replace(/^[^=]*/, key())}`,
    () => lines[at].replace(/^[^=]*/, key()),
    () => `logfs_marks=${random.below(11)} ${number('0')}`,
    () => '#',
  ])();
  return lines.with(at, line).join('\0');
}

function bootBlocks({ medium }: Scene) {
  return medium.pool.inUse('boot').sort((a, b) => a.label - b.label);
}

async function changeEnvironment(scene: Scene) {
  const { medium, random } = scene;
  const blocks = bootBlocks(scene);
  const [first, last] = [blocks[0], blocks[blocks.length - 1]];
  const [strings] = (await contentOf(medium, first)).toString('latin1', 4).split('\0\0');
  const environment = Environment.parse(Buffer.from(mutateStrings(random, strings), 'latin1'));
  const roles = random.pick([['first'], ['first', 'second'], ['first', 'second'], ['second']] as const);
  for (const role of roles)
    await forge(medium, role === 'first' ? first : last, environment.encode(medium.capacity('boot'), role));
}

async function changeMarks(scene: Scene) {
  const { medium, random } = scene;
  const { size, count } = medium.pages('boot');
  for (const block of bootBlocks(scene)) {
    const page = Buffer.alloc(size);
    await medium.read(block, 0, page);
    const progress = decodeMarks(page, block.label, count);
    if (!progress) continue;
    const lie = random.pick([
      { tries: random.pick([0, 1, count - 7, count - 6, count - 5, 255]) },
      { spent: random.pick([1, 2, 3, 255]) },
      { outcome: random.pick(['open', 'kept', 'failed', 'pending'] as const) },
    ]);
    const content = encodeMarks({ ...progress, ...lie }, size * count);
    for (let marks = random.below(5); marks > 0; marks--) {
      const at = random.between(1, 9) * size;
      content.fill(random.pick([0, 0, 0xfe]), at, at + size);
    }
    await forge(medium, block, content);
  }
}

const changeContent: Forgery = (scene) =>
  forgeContent(scene, scene.random.pick(bootBlocks(scene)), (content) =>
    mutateInPlace(scene.random, written(content)),
  );

const changeTags: Forgery = (scene) =>
  (scene.medium.layout === 'small-page' ? INFERNO : JOURNALED).tags(scene);

const FORGERIES: readonly Forgery[] = [
  ...new Array(5).fill(changeEnvironment),
  ...[changeMarks, changeMarks, changeContent, changeTags, retag, reshape, shuffleBlocks],
];

async function readEverything(reader: BootReader) {
  reader.map();
  for (const look of [() => reader.env(), () => reader.images(), () => reader.survey()])
    await unlessRefused<unknown>(look);
  for (const name of IMAGES)
    for (const options of [{}, { trial: true }, { previous: true }])
      await unlessRefused(() => reader.load(name, options));
}

const CHANGES: readonly ((boot: BootPartition, random: Random) => Promise<unknown>)[] = [
  (boot) => boot.attempt(),
  (boot) => boot.attempt(),
  (boot, random) => boot.confirm({ force: random.chance(0.5) }),
  (boot) => boot.revert(),
  (boot) => boot.rollback(),
  (boot, random) => boot.rollback(random.pick(IMAGES)),
  (boot, random) => boot.stage({ [random.pick(IMAGES)]: random.bytes(99) }, { force: random.chance(0.5) }),
  (boot, random) => boot.install(random.pick(IMAGES), random.bytes(99), { force: random.chance(0.5) }),
  (boot) => boot.setEnv({ bootdelay: '0' }),
  (boot, random) => boot.write(random.bytes(9), random.below(boot.blocks)),
];

const chipFor = chipsBy((random, variant) => releasedVolume(CHIPS[variant % CHIPS.length], random));

export const BOOT: Target = {
  name: 'boot',
  quick: 10,
  reaches: ['believed other releases', 'changed', 'written'],
  async trial(trial) {
    const { random, note } = trial;
    const flash = await chipFor(trial.seed);
    const sound = JSON.stringify(await (await openBootReader(flash)).status());
    await forgeSome(flash, trial, FORGERIES);
    await unlessRefused(async () => {
      const reader = await openBootReader(flash);
      await readEverything(reader);
      if (JSON.stringify(await reader.status()) !== sound) note('believed other releases');
    });
    await unlessRefused(async () => {
      const boot = await openBootPartition(flash.clone());
      for (let changes = 0; changes < 4; changes++)
        await unlessRefused(() =>
          random
            .pick(CHANGES)(boot, random)
            .then(() => note('changed')),
        );
      await boot.close();
    });
    await repairAndWrite(flash, trial);
  },
};

const STRINGS = [
  '#a comment',
  'bootcmd=run a; \\\n  run b\\\\',
  'name+= é表',
  'logfs_image_kernel=1-2,4-4 9000 1c291ca3',
  'logfs_trial_dtb=5-5 200 00000000',
  'logfs_marks=7 1234',
].join('\0');

/** As mkenvimage writes one: plain or redundant, in either byte order. */
function binaryEnvironment(random: Random, strings: string) {
  const body = Buffer.concat([
    Buffer.from(`${strings}\0\0`, 'latin1'),
    Buffer.alloc(random.below(600), 0xff),
  ]);
  const crc = Buffer.alloc(4);
  crc.writeUInt32LE(crc32(body));
  return Buffer.concat([random.chance(0.8) ? crc : crc.reverse(), Buffer.alloc(random.below(2)), body]);
}

/** The environment as a block and as a file to import, which is binary or text. */
export const ENVIRONMENT: Target = {
  name: 'environment',
  quick: 300,
  reaches: ['binary', 'text', 'refused'],
  async trial({ random, note }) {
    let strings = Buffer.from(STRINGS).toString('latin1');
    for (let count = random.between(1, 5); count > 0; count--) strings = mutateStrings(random, strings);
    const binary = binaryEnvironment(random, strings);
    const bytes = random.chance(0.8) ? binary : mutate(random, binary);
    Environment.salvage(bytes, 'first');
    const environment = decodeEnvironmentFile(bytes)?.environment;
    if (environment) {
      const shape = { count: 12, blockSize: 4096 };
      listImages(environment, shape);
      namedBlocks(environment, shape);
      for (const [key, value] of environment.entries()) describeAssignment(key, value);
      if (!Environment.decode(environment.encode(4096))?.equals(environment))
        throw new Error('a rewrite changes it');
      note('binary');
    }
    parseEnvironmentText(
      linesOf({ name: 'file', bytes: Buffer.from(strings.replaceAll('\0', '\n'), 'latin1') }),
    );
    note('text');
  },
};
