import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { Queue } from '../../../hal/queue.js';
import { check, type Volume } from '../../../src/index.js';
import { type CutOptions, cutEverywhere } from '../../../src/testing.js';
import { LAYOUTS, NOR, randomBytes } from '../../rigs/chips.js';

const write = (volume: Volume) => volume.writeFile('/a', 'a', { flush: true });
const cut = (options: Partial<CutOptions>) =>
  cutEverywhere({ chip: NOR, work: write, verify() {}, ...options });
const unique = <Item>(items: Item[]) => [...new Set(items)];
const namesIn = async (volume: Volume) => (await volume.readdir('/', { recursive: true })).join(' ');

/** Every state that a cut leaves, as `look` sees it. */
async function statesOf(options: Partial<CutOptions>, look: (volume: Volume) => Promise<unknown> = namesIn) {
  const states: unknown[] = [];
  const { cuts, failures } = await cut({
    ...options,
    verify: async (volume) => states.push(await look(volume)),
  });
  expect([cuts, failures]).toEqual([states.length, []]);
  return unique(states);
}

const failEveryCut = async (options: Partial<CutOptions>) =>
  (await cut({ ...options, verify: () => false })).failures;
const callsOf = async (options: Partial<CutOptions>) =>
  unique((await failEveryCut(options)).flatMap(({ call }) => call ?? []));

describe.each(LAYOUTS)('$name', (chip) => {
  test.each(['never syncs', 'syncs', 'closes'])('each prefix of work that %s is reached', async (ending) => {
    async function work(volume: Volume) {
      await volume.writeFile('/a', 'a');
      await volume.writeFile('/b', randomBytes(2100));
      await volume.rename('/a', '/c');
      await volume.rm('/b');
      if (ending !== 'never syncs') await (ending === 'syncs' ? volume.sync() : volume.close());
    }
    expect(await statesOf({ chip, torn: true, work })).toEqual(['', 'a', 'a b', 'b c', 'c']);
  });

  test('so is each state within a call', async () => {
    const work = (volume: Volume) => volume.mkdir('/a/b/c', { recursive: true });
    expect(await statesOf({ chip, work })).toEqual(['', 'a', 'a a/b', 'a a/b a/b/c']);
  });

  test('a missing sync is caught, in the middle of the work and at its end', async () => {
    let saved: string[];
    const saving = (flush: boolean) =>
      cut({
        chip,
        async work(volume) {
          saved = [];
          for (const path of ['/a', '/b']) {
            await volume.writeFile(path, randomBytes(2048), { flush });
            saved.push(path);
          }
        },
        verify: (volume) => Promise.all(saved.map((path) => volume.access(path))),
      });
    const { failures } = await saving(false);
    expect(unique(failures.map(({ call }) => call))).toEqual([
      "writeFile('/b', <2048 bytes>, { flush: false })",
      undefined,
    ]);
    expect(failures.at(-1)?.message).toMatch(/once the work had ended: .*\/a.*\(replay: 'late:end'\)$/);
    expect((await saving(true)).failures).toEqual([]);
  });

  test('flushing each change leaves a sound volume, where the log is compacted too', async () => {
    const { cuts, failures } = await cut({
      chip,
      replay: 'early:end',
      async work(volume) {
        for (let round = 0; round < 400; round++)
          await volume.writeFile(`/${round % 5}`, randomBytes(round * 9));
      },
      async verify(volume) {
        expect(await volume.readFile('/4')).toEqual(randomBytes(399 * 9));
        expect((await check(volume.mounted.device.flash)).ok).toBe(true);
      },
    });
    expect([cuts, failures]).toEqual([1, []]);
  });

  test('a replay makes one cut, and leaves the very same bytes', async () => {
    const flashes = vi.spyOn(SimulatedFlash.prototype, 'powerOn');
    onTestFinished(() => flashes.mockRestore());
    const lastImage = (back = 1) =>
      Buffer.from((flashes.mock.contexts.at(-back) as SimulatedFlash).toImage());
    const work = vi.fn(write);
    const failures = await failEveryCut({ chip, torn: true, work });
    const images = failures.map((_, at) => lastImage(failures.length - at));
    for (const [at, { replay, message }] of failures.entries()) {
      work.mockClear();
      expect(await failEveryCut({ chip, work, replay })).toMatchObject([{ replay, message }]);
      expect([work.mock.calls.length, lastImage().equals(images[at])]).toEqual([1, true]);
    }
    const differsFromCleanCut = ({ replay }, at: number) =>
      replay.endsWith(':torn') && !images[at].equals(images[at - 1]) && !images[at].equals(images[at + 1]);
    expect(failures.some(differsFromCleanCut)).toBe(true);
  });
});

describe('a failure names the call', () => {
  test('and its place in the source', async () => {
    const error = new Error('first line\nsecond line');
    const { failures } = await cut({
      prepare: write,
      work: (volume) => volume.rename('/a', '/b'),
      verify: () => Promise.reject(error),
    });
    const [{ place = '' }] = failures;
    const [, file, line] = /^(.*):(\d+):\d+$/.exec(place) ?? [];
    expect(readFileSync(file, 'utf8').split('\n')[Number(line) - 1]).toContain("rename('/a', '/b')");
    expect(failures[0]).toMatchObject({ error, call: "rename('/a', '/b')", replay: 'early:1' });
    expect(failures[0].message).toContain(
      ` for rename('/a', '/b') at ${place}: first line (replay: 'early:1')`,
    );
  });

  test('of a handle, a user, a stream and the boot partition, and none that logfs makes itself', async () => {
    const failures = await failEveryCut({
      format: { bootSize: 16_000 },
      prepare: (volume) => volume.chmod('/', 0o777),
      async work(volume) {
        const { write } = await volume.open('/log', 'a');
        await write('line\n'.repeat(20));
        await volume.as('bob').mkdir('/bob');
        await volume.unlink('/log');
        await pipeline(Readable.from(['piece']), volume.createWriteStream('/streamed'));
        await volume.boot.stage({ kernel: randomBytes(100) });
        await volume.close();
      },
    });
    const during = failures.filter(({ call }) => call);
    expect(unique(during.map(({ call }) => call))).toEqual([
      "open('/log', 'a')",
      `open('/log', 'a').write('${'line\\n'.repeat(8)}'...)`,
      "as('bob').mkdir('/bob')",
      "unlink('/log')",
      "createWriteStream('/streamed')",
      'boot.stage({ kernel: <100 bytes> })',
      'close()',
    ]);
    expect(during.filter(({ place }) => !place?.includes('cut-everywhere.test.ts'))).toEqual([]);
  });

  test('that a callback makes within another', async () => {
    async function* pieces(volume: Volume) {
      await volume.mkdir('/inner');
      yield 'piece';
    }
    const calls = await callsOf({ work: (volume) => volume.writeFile('/outer', pieces(volume)) });
    expect(calls).toEqual(["writeFile('/outer', <iterable>)", "mkdir('/inner')"]);
  });

  test('among calls that overlap, and that nobody awaits', async () => {
    const work = (volume: Volume) => void ['/a', '/b', '/c'].map((path) => volume.mkdir(path));
    expect(await callsOf({ work })).toEqual(["mkdir('/a')", "mkdir('/b')", "mkdir('/c')"]);
    expect(await statesOf({ work })).toEqual(['', 'a', 'a b', 'a b c']);
  });
});

describe('after its cut', () => {
  test('work that catches errors and goes on can neither change nor read anything', async () => {
    const outcomes = new Set<string>();
    async function work(volume: Volume) {
      const codes = [];
      for (const call of [() => volume.mkdir('/a'), () => volume.readdir('/'), () => volume.mkdir('/b')])
        codes.push(
          await call().then(
            () => 'ok',
            (error) => error.code,
          ),
        );
      outcomes.add(codes.join(' '));
    }
    expect(await statesOf({ work })).toEqual(['', 'a', 'a b']);
    expect([...outcomes]).toEqual(['ok ok ok', 'EPOWERFAIL EPOWERFAIL EPOWERFAIL', 'ok ok EPOWERFAIL']);
  });

  test("a verify that uses the work's volume by mistake gets an error", async () => {
    let kept: Volume;
    const work = (volume: Volume) => {
      kept = volume;
      return write(volume);
    };
    const { cuts, failures } = await cut({ work, verify: () => kept.readdir('/') });
    expect(failures).toMatchObject(new Array(cuts).fill({ error: { code: 'EPOWERFAIL' } }));
  });

  test('work lets go of a lock that verify needs', async () => {
    const lock = new Queue();
    const work = (volume: Volume) => lock.run(() => write(volume));
    expect(await statesOf({ work }, (volume) => lock.run(() => namesIn(volume)))).toEqual(['', 'a']);
  });

  test.each<[string, CutOptions['work']]>([
    [
      'tries again for ever',
      async (volume) => {
        while (await write(volume).catch(() => true));
      },
    ],
    [
      'tries again slowly',
      async (volume) => {
        while (await write(volume).catch(() => sleep(50, true)));
      },
    ],
    ['waits for ever', (volume) => write(volume).catch(() => once(new EventTarget(), 'never'))],
  ])('work that %s is left behind', async (_, work) => {
    expect(await statesOf({ work, replay: 'early:1' })).toEqual(['']);
  });
});

test('what verify writes, no other cut sees', async () => {
  const look = (volume: Volume) => volume.mkdir('/seen').then(() => volume.close());
  expect(await statesOf({}, look)).toEqual([undefined]);
});

test('a mount that fails is a failure, with its error', async () => {
  const broken = vi.spyOn(SimulatedFlash.prototype, 'powerOn').mockImplementation(() => {});
  onTestFinished(() => broken.mockRestore());
  expect((await cut({ replay: 'early:1' })).failures).toMatchObject([
    { message: expect.stringMatching(/^the mount failed after a cut before/), error: { code: 'EPOWERFAIL' } },
  ]);
});

test('the options of format reach each mount', async () => {
  const format = { firstBlock: 8, blocks: 64, owner: 'root', clock: () => 5000 };
  const look = async (volume: Volume) => {
    await write(volume);
    const { uid, mtimeMs } = await volume.stat('/a');
    return `${uid} ${mtimeMs}`;
  };
  expect(await statesOf({ format }, look)).toEqual(['root 5000']);
});

test('work that keeps nothing in memory is cut at one pace only', async () => {
  const failures = await failEveryCut({ work: (volume) => volume.boot.setEnv({ a: '1' }) });
  expect(unique(failures.map(({ replay }) => replay.split(':')[0]))).toEqual(['early']);
});

describe('it rejects', () => {
  test.each(['prepare', 'work'])('with the error of a %s that fails uncut', async (stage) => {
    const error = new Error('mine');
    const fail = (volume: Volume) => write(volume).then(() => Promise.reject(error));
    await expect(cut({ [stage]: fail })).rejects.toBe(error);
  });

  let runs = 0;
  test.each<[string, object, RegExp]>([
    ['work that only reads', { work: namesIn }, /changes nothing/],
    [
      'work that grows',
      { work: (volume) => volume.writeFile('/a', randomBytes(++runs * 500)) },
      /the same each time/,
    ],
    [
      'work that writes only once',
      { work: vi.fn().mockImplementationOnce(write) },
      /writeFile.*, and then nothing/,
    ],
    ['a replay beyond the work', { replay: 'late:999' }, /ends before the cut 'late:999'/],
    ['a replay that is none', { replay: 'late:end:torn' }, /is not the replay of a failure/],
    ['a misspelt option', { tron: true }, /no option 'tron', only chip, torn/],
    ['a missing verify', { verify: undefined }, /verify must be a function, not undefined/],
    ['a missing chip', { chip: null }, /chip must be a chip's name or shape, not null/],
    ['a chip of no shape', { chip: {} }, /./],
    ['a wrong torn', { torn: 'yes' }, /torn must be true or false, not 'yes'/],
  ])('%s', async (_, options, message) => {
    await expect(cut(options)).rejects.toMatchObject({
      code: 'EINVAL',
      message: expect.stringMatching(message),
    });
  });

  test('no options', () =>
    expect(cutEverywhere(undefined as never)).rejects.toMatchObject({ code: 'EINVAL' }));
});
