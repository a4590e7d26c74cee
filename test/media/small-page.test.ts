import { describe, expect, it } from 'vitest';
import { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { format, mount } from '../../src/index.js';
import { chip, formatted, randomBytes, SMALL, SMALL_CHIPS } from '../rigs/chips.js';
import { readInferno, spareOf, TAG, tagged } from '../rigs/inferno-reader.js';
import { duplicate, freshVolume, rawPage, setBlock } from '../rigs/inferno-writer.js';
import { blank, blocksFrom, chipOf, loader } from '../rigs/places.js';
import { snapshot } from '../rigs/tree.js';
import { cutsOf, expectToWorkOn, populated, rawBlock, treeOn, writesOf } from '../rigs/volumes.js';

const STATUS = 512 + 5;

describe.each(SMALL_CHIPS)('$name', (spec) => {
  const { pagesPerBlock } = spec.geometry;
  const last = pagesPerBlock - 1;
  const pages = Array.from({ length: pagesPerBlock }, (_, page) => page);
  const fresh = () => freshVolume({ pagesPerBlock });
  const isFree = (flash: SimulatedFlash, block: number) =>
    [0, last].every((page) => spareOf(flash, block, page).magic) &&
    pages.every((page) => spareOf(flash, block, page).tag === TAG.free);

  describe('formatting', () => {
    it('marks every page of a free block, puts the parameters in every boot block, and writes no log', async () => {
      const { flash, volume } = await formatted(spec, { firstBlock: 2, blocks: 30 });
      await volume.close();
      expect([TAG.free, TAG.boot].map((tag) => tagged(flash, tag).length)).toEqual([27, 3]);
      // The last block but one held the tombstone, and so was erased twice.
      const free = (block) => Buffer.concat(pages.map(() => rawPage({ erases: block === 30 ? 2 : 1 })));
      for (const { block } of tagged(flash, TAG.free))
        expect(rawBlock(flash, block).equals(free(block))).toBe(true);
      for (const { block, label } of tagged(flash, TAG.boot)) {
        const paths = [label << 2, 2, 30, 3];
        const { erases } = spareOf(flash, block);
        const expected = pages.map((page) =>
          rawPage({ tag: TAG.boot, path: paths[page] ?? paths[0], erases }),
        );
        expect(rawBlock(flash, block).equals(Buffer.concat(expected))).toBe(true);
      }
    });

    it('adds one to the erase count that it finds, even with a flipped bit', async () => {
      const flash = fresh();
      setBlock(flash, 30, () => ({ erases: 70_000 }));
      flash.flipBit(30, 0, 512 + 11, 4);
      await format(flash, { force: true });
      expect([30, 31].map((block) => spareOf(flash, block).erases)).toEqual([70_001, 2]);
    });

    it('skips a block with two zero bits in the status of its first or last page, and not one with one', async () => {
      const flash = new SimulatedFlash(spec, { badBlocks: [0] });
      flash.poke(7, 0, STATUS, Uint8Array.of(0xfc));
      flash.poke(8, last, STATUS, Uint8Array.of(0xf0));
      flash.poke(9, 0, STATUS, Uint8Array.of(0xfe));
      expect((await (await format(flash)).info()).badBlocks).toEqual([0, 7, 8]);
      expect([0, 7, 8, 9].map((block) => flash.eraseCounts[block])).toEqual([0, 0, 0, 1]);
    });

    it('erases the old boot blocks first and writes the new ones last, both under a tombstone', async () => {
      const { flash, blocks: where } = await populated(spec);
      const touched: number[] = [];
      flash.faults.onOperation = ({ block }) => touched.push(block);
      await format(flash, { force: true });
      const tombstone = spec.geometry.blocks - 2;
      expect([touched[0], touched.at(-1)]).toEqual([tombstone, tombstone]);
      expect([...new Set(touched)].slice(1, 4).sort()).toEqual(where('boot').sort());
      const untilItsErase = touched.slice(0, touched.findLastIndex((block) => block !== tombstone) + 1);
      expect(new Set(untilItsErase.slice(-3 * pagesPerBlock))).toEqual(
        new Set(tagged(flash, TAG.boot).map(({ block }) => block)),
      );
    });
  });

  describe('initialisation', () => {
    it('finds a volume at any block, and prefers parameters that needed no correction', async () => {
      const flash = freshVolume({ pagesPerBlock, first: 13 });
      for (const bit of [0, 1]) flash.flipBit(13 + 5, 2, 512 + 2, bit);
      expect(await (await mount(flash)).info()).toMatchObject({
        firstBlock: 13,
        blocks: 40,
        boot: { blocks: 3 },
      });
    });

    it.each([
      { invalid: [0, 2, 4], mounts: true },
      { invalid: [0, 2, 4, 6, 8], mounts: false },
      { invalid: [30, 31, 32, 33, 34, 35], mounts: true },
    ])(
      'has a sanity check of a tenth, or ten in a row: invalid blocks $invalid',
      async ({ invalid, mounts }) => {
        const flash = fresh();
        for (const block of invalid) flash.poke(block, 0, 512, Buffer.alloc(16, 0xaa).fill(0xff, 5, 6));
        if (mounts) await expectToWorkOn(flash, {});
        else await expect(mount(flash)).rejects.toMatchObject({ code: 'ENOVOLUME' });
      },
    );

    it('is not hidden by any number of blocks whose marks a run of cuts has torn', async () => {
      const flash = fresh();
      for (const block of [0, 2, 4, 6, 8, 9]) {
        setBlock(flash, block, () => undefined);
        flash.poke(block, 0, 512 + 6, Uint8Array.of(0xf7, 0x3f));
      }
      await expectToWorkOn(flash, {});
    });

    it('passes over an older boot block that needs a correction, since three flips can look like one', async () => {
      const flash = fresh();
      const data = randomBytes(512);
      duplicate(flash, 5, { data });
      for (const column of [1, 2, 4]) flash.flipBit(5, 0, column, 0);
      const volume = await mount(flash);
      const { index } = volume.boot.map().find(({ copies }) => copies === 2);
      await volume.mkdir('/first change');
      expect((await volume.boot.read(index, 1)).subarray(0, 512)).toEqual(data);
    });

    it.each<[string, (flash: SimulatedFlash) => number]>([
      ['erased and not formatted', (flash) => setBlock(flash, 30, () => undefined)],
      ['partly formatted', (flash) => setBlock(flash, 30, (page) => (page < 5 ? {} : undefined))],
      [
        'a partly written boot block',
        (flash) => duplicate(flash, 5, { pages: last, data: randomBytes(512) }),
      ],
      ['the newer of two boot blocks', (flash) => duplicate(flash, 5, { data: randomBytes(512) })],
    ])('has the first writer format a block that is %s, and a reader leave it', async (_, damage) => {
      const flash = fresh();
      const block = damage(flash);
      const volume = await mount(flash);
      expect((await volume.boot.read()).every((byte) => byte === 0xff)).toBe(true);
      expect(writesOf(flash)).toBe(0);
      await volume.mkdir('/first change');
      expect(isFree(flash, block)).toBe(true);
      expect(tagged(flash, TAG.boot)).toHaveLength(3);
      expect(
        readInferno(flash)
          .readBoot()
          .every((byte) => byte === 0xff),
      ).toBe(true);
    });

    it('knows that generation 3 of a boot block is older than generation 0', async () => {
      const flash = fresh();
      const volume = await mount(flash);
      for (const seed of [1, 2, 3]) await volume.boot.write(randomBytes(99, seed));
      const { block, copy } = tagged(flash, TAG.boot).filter(({ label }) => label === 0)[0];
      expect([copy, spareOf(flash, duplicate(flash, block, { data: randomBytes(512) })).path]).toEqual([
        3, 0,
      ]);
      expect((await (await mount(flash)).boot.read(0, 1)).subarray(0, 99)).toEqual(randomBytes(99, 3));
    });

    it('ignores a marked block that still has valid tags', async () => {
      const flash = fresh();
      const copy = duplicate(flash, 5, { data: randomBytes(512) });
      flash.poke(5, last, STATUS, Uint8Array.of(0xf0));
      expect((await mount(flash)).boot.map()[0]).toMatchObject({ block: copy, copies: 1 });
    });

    it('refuses a volume whose boot blocks are not all there', async () => {
      const flash = fresh();
      setBlock(flash, 20, () => ({}));
      await expect(mount(flash)).rejects.toMatchObject({
        code: 'ENOVOLUME',
        message: expect.stringContaining('boot block 1 is missing'),
      });
    });
  });

  describe('a transfer', () => {
    /** A volume that has made its first change, and whose least worn free blocks are 33 and then 17. */
    async function worn() {
      const flash = fresh();
      for (const { block } of tagged(flash, TAG.free))
        setBlock(flash, block, () => ({ erases: { 33: 2, 17: 10 }[block] ?? 20 }));
      const volume = await mount(flash);
      await volume.housekeep();
      return { flash, volume };
    }
    const isMarked = (flash: SimulatedFlash, block: number) =>
      pages.every((page) => (flash.peek(block, page)[STATUS] & 0x0f) === 0);

    it('goes to the least worn block as the next generation, and frees the old one', async () => {
      const { flash, volume } = await worn();
      await volume.boot.write(randomBytes(600), 1);
      expect(tagged(flash, TAG.boot)).toContainEqual({ block: 33, label: 1, copy: 1 });
      expect([isFree(flash, 20), spareOf(flash, 20).erases]).toEqual([true, 2]);
    });

    it('marks a new block that fails, and takes the next', async () => {
      const { flash, volume } = await worn();
      flash.faults.failAt(5, 'program');
      await volume.boot.write(randomBytes(600), 1);
      expect([isMarked(flash, 33), volume.boot.map()[1].block]).toEqual([true, 17]);
    });

    it('marks an old block that will not erase', async () => {
      const { flash, volume } = await worn();
      flash.faults.failBlock(20, 'erase');
      await volume.boot.write(randomBytes(600), 1);
      expect(isMarked(flash, 20)).toBe(true);
      expect(
        readInferno(flash)
          .readBoot()
          .subarray(512 * pagesPerBlock)
          .subarray(0, 600),
      ).toEqual(randomBytes(600));
    });

    it('can be cut anywhere: the old block counts until it is erased', async () => {
      const { flash, volume } = await worn();
      for (const cut of await cutsOf(flash, () => volume.boot.write(Uint8Array.of(7), 1))) {
        const [first] = await (await mount(cut)).boot.read(1, 1);
        expect(first).toBe(spareOf(cut, 20).tag === TAG.boot ? 0xff : 7);
      }
    });
  });

  it('corrects a flip of any bit in a spare area, and of bits all over the data', async () => {
    const { flash, tree } = await populated(spec, { boot: randomBytes(5000), blocks: 24 }, {}, 9000);
    for (let round = 0; round < 128; round += spec === SMALL_CHIPS[0] ? 1 : 17) {
      const copy = flash.clone();
      for (let block = 0; block < 24; block++) {
        for (const page of spareOf(flash, block).tag === TAG.free ? [0, last] : pages) {
          const isEcc = [8, 9, 10, 13, 14, 15].includes(round >> 3);
          copy.flipBit(block, page, 512 + (round >> 3), round & 7);
          for (const half of isEcc ? [] : [0, 256])
            copy.flipBit(block, page, half + ((round * 37 + page) % 256), page & 7);
        }
      }
      const volume = await mount(copy, { readOnly: true });
      expect(await snapshot(volume)).toEqual(tree);
      expect((await volume.boot.read(0, 1)).subarray(0, 5000).equals(randomBytes(5000))).toBe(true);
    }
  });

  it("believes the block's other pages where two flips make the path of its first page wrong", async () => {
    const { flash, tree, blocks: where } = await populated(spec);
    for (const block of [...where('data'), ...where('log')])
      for (const bit of [0, 3]) flash.flipBit(block, 0, 512 + 2, bit);
    expect(await treeOn(flash)).toEqual(tree);
  });
});

it('a chip that allows one program of the data and two of the spare is never given more', async () => {
  const { flash, tree } = await populated(chip('512+16x32x40', { programsPerPage: 2 }));
  await expectToWorkOn(flash, tree);
});

it('a volume at home is written although cuts have spoilt the blocks at both of its ends', async () => {
  const { flash, volume } = await formatted(SMALL);
  await volume.boot.write(randomBytes(100), 0);
  await volume.writeFile('/file', 'content');
  const tree = await snapshot(volume);
  await volume.close();
  const last = SMALL.geometry.blocks - 1;
  expect([0, last].map((block) => spareOf(flash, block).tag)).toEqual([TAG.free, TAG.free]);
  const spoilt = [loader(SMALL, 1), blocksFrom(flash, 1, last - 1), loader(SMALL, 1)];
  await expectToWorkOn(chipOf(SMALL, ...spoilt), tree);
  await expectToWorkOn(chipOf(SMALL, ...spoilt, loader(SMALL, 4)), tree);
  // Here it may as well start at block 1, after another system's block.
  await expect(mount(chipOf(SMALL, ...spoilt, blank(SMALL, 4)))).rejects.toThrow(/where the volume starts/);
});
