import { expect, test } from 'vitest';
import type { Operation, SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { Random } from '../../hal/random.js';
import { mount, type Volume } from '../../src/index.js';
import { chip, formatted } from '../rigs/chips.js';
import { endsWith, freeBytes } from '../safety/rig.js';

// Torture's tears seldom read well. Here each does so at every other mount, and many end a checkpoint.

const SEEDS = Number(process.env.LOGFS_FLICKER_SEEDS ?? 1);
const MOUNTS = 120;

type Pages = Map<number, Buffer>;

/** Makes the last operation before each cut read as done or as never begun, at random, until its block is used again. */
class Flicker {
  readonly #readings = new Map<number, Pages[]>();
  #last?: { operation: Operation; before: Pages };

  constructor(readonly flash: SimulatedFlash) {}

  begin(operation: Operation) {
    this.finish();
    this.#last = { operation, before: this.#pagesOf(operation) };
  }

  finish() {
    if (this.#last) this.#readings.delete(this.#last.operation.block);
    this.#last = undefined;
  }

  powerOn(random: Random) {
    if (this.#last) {
      const { operation, before } = this.#last;
      const earlier = (operation.kind === 'erase' && this.#readings.get(operation.block)) || [before];
      const undone = earlier.map((pages) => new Map([...before, ...pages]));
      this.#readings.set(operation.block, [...undone, this.#pagesOf(operation)]);
    }
    this.#last = undefined;
    this.flash.cutPower();
    this.flash.powerOn();
    for (const [block, readings] of this.#readings)
      for (const [page, bytes] of random.pick(readings)) this.flash.poke(block, page, 0, bytes);
  }

  #pagesOf(operation: Operation): Pages {
    const { flash } = this;
    const pages = operation.kind === 'erase' ? Array(flash.geometry.pagesPerBlock).keys() : [operation.page];
    return new Map([...pages].map((page) => [page, Buffer.from(flash.peek(operation.block, page))]));
  }
}

/** Cuts early in the mount, or at the end of its first or second checkpoint. */
function planCut(flicker: Flicker, volume: Volume, random: Random) {
  const { faults } = flicker.flash;
  const { pool } = volume.mounted.store.medium;
  let checkpoints = random.pick([0, 0, 0, 1, 1, 2]);
  let operations = checkpoints > 0 ? 100 : random.between(1, random.pick([3, 8, 16, 40]));
  let checkpoint: number | undefined;
  faults.onOperation = (operation) => {
    const { kind, block } = operation;
    if (checkpoint !== undefined && block !== checkpoint && --checkpoints === 0)
      return faults.cutAt(1, 'before');
    checkpoint = kind === 'program' && pool.owner(block)?.kind === 'checkpoint' ? block : undefined;
    flicker.begin(operation);
    if (--operations === 0) faults.cutAt(1, 'after');
  };
}

async function overwrite(volume: Volume, path: string, bytes: Uint8Array) {
  await volume.writeFile(path, bytes, { flag: 'r+' });
}

const CASES = [
  { spec: chip('256+0x16x32'), fill: 0.95 },
  { spec: chip('256+0x16x32', { writeUnit: 16 }), fill: 0.95 },
  { spec: chip('2048+64x32x36'), fill: 0.95 },
  // So small a spread rests the zone again and again, and each time a checkpoint is copied.
  { spec: chip('2048+64x32x36'), fill: 0.4, wearSpread: 2 },
].flatMap((each) => Array.from({ length: SEEDS }, (_, index) => ({ ...each, seed: index + 1 })));

test.each(CASES)(
  'on $spec.name, $fill full, with seed $seed, tears that come and go lose nothing and use up no blocks',
  async ({ spec, fill, wearSpread, seed }) => {
    const random = new Random(seed);
    const { flash, volume: first } = await formatted(spec);
    const { bsize } = await first.statfs();
    await first.writeFile('/count', Buffer.alloc(4));
    await first.writeFile('/data', random.bytes(3 * bsize));
    await first.writeFile('/static', random.bytes(Math.floor(fill * (await freeBytes(first)))));
    await first.close();

    let [synced, written] = [0, 0];
    async function work(volume: Volume) {
      do {
        if (random.chance(0.1)) await volume.boot.write(random.bytes(9));
        if (random.chance(0.15)) await volume.sweep();
        if (random.chance(0.4)) await overwrite(volume, '/data', random.bytes(random.pick([20, bsize])));
        await overwrite(volume, '/count', new Uint8Array(Uint32Array.of(++written).buffer));
        await volume.sync();
        synced = written;
      } while (random.chance(0.5));
      await volume.close();
    }

    const flicker = new Flicker(flash);
    for (let life = 0; life < MOUNTS; life++) {
      const volume = await mount(flash, { wearSpread });
      expect((await volume.readFile('/count')).readUInt32LE()).toBeGreaterThanOrEqual(synced);
      expect(await volume.readFile('/data')).toHaveLength(3 * bsize);
      planCut(flicker, volume, random);
      if (!(await endsWith('EPOWERFAIL', work(volume)))) flicker.finish();
      flicker.powerOn(random);
    }
    expect(synced).toBeGreaterThan(0);
  },
);
