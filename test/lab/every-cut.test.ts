import { describe, expect, test } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { Random } from '../../hal/random.js';
import { bootKitWork, flatBootWork } from '../../src/lab/torture/boot-work.js';
import { Operations } from '../../src/lab/torture/operations.js';
import { Session } from '../../src/lab/torture/session.js';
import { layoutOf } from '../../src/media/layouts.js';

const CHIPS = { 'small-page': '512+16x16x26', 'large-page': '2048+64x32x28', nor: '256+0x16x32' };

const noise = Buffer.from(new Random(5).bytes(300_000));
const bytes = (length, from = length % 1000) => noise.subarray(from, from + length);
const first = (length) => new Map([['/first', bytes(length)]]);

/** Each step makes its operation from the state that the last one left. `block` is the size of a block. */
const SCENARIOS = {
  'writing files': (block) => [
    (make) => make.write('/a', bytes(block / 4 + 70), 300),
    (make) => make.write('/log', bytes(64)),
    (make) => make.quiet('sync'),
    (make) => make.writeFile('/a', bytes(2500)),
    (make) => make.truncate('/a', 900),
    (make) => make.quiet('sync'),
  ],
  'changing names': () => [
    (make) => make.mkdir('/d', 0o500),
    (make) => make.write('/d/short', bytes(100)),
    (make) => make.rename('/d/short', `/d/${'long'.repeat(60)}`),
    (make) => make.quiet('sync'),
    (make) => make.rename('/a', '/first'),
    (make) => make.chown('/first', 'alice', 'staff'),
    (make) => make.utimes('/d', 77),
    (make) => make.quiet('sync'),
    (make) => make.rename('/first', '/d/second'),
    (make) => make.quiet('sync'),
  ],
  'compacting the log': () => [
    (make) => make.remove('/first'),
    (make) => make.chmod('', 0o700, false),
    (make) => make.quiet('sweep'),
    (make) => make.write('/a', bytes(30), 5),
    (make) => make.quiet('sweep'),
  ],
  'making links': () => [
    (make) => make.link('/a', '/b'),
    (make) => make.special('/c', { type: 'symlink', target: 'far/'.repeat(1000) }),
    (make) => make.quiet('sync'),
    (make) => make.xattr('/b', 'user.x', bytes(3000)),
    (make) => make.remove('/a'),
    (make) => make.writeFile('/b', bytes(900)),
    (make) => make.quiet('sync'),
  ],
  'writing a boot block': () => [(_, state, boot) => boot.next(state)],
  'installing an image': () => [(_, state, boot) => boot.next(state)],
  formatting: () => [(_, __, boot) => Operations.format(boot.initial(), first(600), 1_000_000_000)],
};

async function prepare(chip, scenario) {
  const flash = new SimulatedFlash(chip);
  const block = layoutOf(flash.geometry).bootBlockSize(flash);
  const work = scenario === 'installing an image' ? bootKitWork : flatBootWork;
  const bootWith = (seed) => {
    const random = new Random(seed);
    return work({ random, blockSize: block, bytes: (length) => bytes(length, random.below(1000)) });
  };
  const session = new Session(flash, bootWith(1).read);
  await session.perform(Operations.format(bootWith(1).initial(), first(700), session.now));
  await session.perform(new Operations(session.state, session.now).write('/a', bytes(block / 2)));
  await session.close();
  return { flash, state: session.state, block, bootWith };
}

/** Gives false if the scenario ended before the operation that was to be cut. */
async function cutAt(base, scenario, operation, moment) {
  const flash = base.flash.clone({ seed: operation });
  const boot = base.bootWith(2);
  const session = new Session(flash, boot.read, base.state);
  await session.recover();
  flash.faults.cutAt(operation, moment);
  for (const step of SCENARIOS[scenario](base.block)) {
    if (
      (await session.perform(step(new Operations(session.state, session.now), session.state, boot))) === 'cut'
    )
      break;
  }
  if (flash.powered && (await session.close()) === 'done') return false;
  await session.inspect();
  await session.recover();
  if (session.volume) {
    expect(await session.perform(new Operations(session.state, session.now).write('/after', bytes(10)))).toBe(
      'done',
    );
    await session.perform(new Operations(session.state, session.now).quiet('sync'));
    await session.recover();
  }
  return true;
}

describe.each(Object.entries(CHIPS))('on %s', (layout, chip) => {
  // A cut after one operation is a cut before the next. Inferno's format assumes whole operations.
  const moments = layout === 'small-page' ? ['before'] : ['before', 'during'];

  const scenarios = Object.keys(SCENARIOS).filter(
    (name) => name !== 'making links' || layout !== 'small-page',
  );

  test.each(scenarios)('a cut at any operation of %s keeps the promises', async (scenario) => {
    const base = await prepare(chip, scenario);
    for (const moment of moments) {
      let operation = 1;
      while (await cutAt(base, scenario, operation, moment)) operation++;
      expect(operation).toBeGreaterThan(8);
    }
  });
});
