import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SimulatedFlash } from '../../../../drivers/sim/simulated-flash.js';
import { isErased } from '../../../../hal/bytes.js';
import { ByteWriter, roundUp } from '../../../../src/util/bytes.js';
import { format } from '../../../../src/volume/format.js';
import { mount } from '../../../../src/volume/mount.js';
import type { Volume } from '../../../../src/volume/volume.js';
import { afterCut, chip } from '../../../rigs/chips.js';
import { blocksInUse } from '../../../safety/rig.js';

// The chips, the chunks and the mark are those of fuzz.c.
const CHIPS = [chip('2048+64x32x40'), chip('256+0x16x40'), chip('256+0x16x40', { writeUnit: 64 })];
const CHUNKS = { block: 0, content: 1, checkpoint: 2, records: 3, trailer: 4, zeros: 6 };
const MARK = Buffer.of(0xf5, 0xa7, 0x3c);
const KINDS = { boot: 1, log: 2, data: 3, checkpoint: 4, anchor: 5 };
/** In the part of a tag that a chunk has, on both layouts. */
const SEQUENCE_AT = 6;
const options = { clock: () => 1_700_000_000_000 };

async function files(volume: Volume) {
  await volume.mkdir('/d/e', { recursive: true });
  await volume.writeFile('/d/small', 'hello');
  await volume.writeFile('/d/e/big', Buffer.alloc(4200));
  const file = await volume.open('/sparse', 'w');
  for (let index = 0; index < 20; index++)
    await file.write(Buffer.alloc(3, index), 0, 3, (index % 7) * 900 + index * 3);
  await file.truncate(5000);
  for (let index = 0; index < 4; index++) {
    await file.write(Buffer.alloc(8, index), 0, 8, 5000 + 8 * index);
    await volume.sync();
  }
  await file.close();
}

async function links(volume: Volume) {
  await volume.symlink('../small', '/d/e/up');
  await volume.link('/d/e/big', '/hard');
  await volume.rm('/d/e/big');
  await volume.link('/d/small', '/d/twin');
  await volume.mknod('/null', { type: 'character', major: 1, minor: 3 });
  await volume.setxattr('/d', 'user.a', 'b');
}

/** A target that is logged in pieces, a checkpoint of two parts on nor, and a loop. */
async function extremes(volume: Volume) {
  await volume.symlink(`${'./'.repeat(1950)}d`, '/long');
  await volume.symlink('/loop', '/loop');
}

async function changes(volume: Volume) {
  await volume.writeFile('/d/small', 'again');
  await volume.sync();
  await volume.rename('/d/e', '/e');
  await volume.rename('/sparse', '/renamed');
  await volume.appendFile('/renamed', 'end');
  await volume.chmod('/d', 0o700);
}

async function crowd(volume: Volume) {
  await volume.mkdir('/z');
  for (let index = 0; index < 1000; index++)
    await (await volume.open(`/z/${index.toString(36)}`, 'w')).close();
}

const checkpoint = (volume: Volume) => volume.sweep();
const HISTORIES = [
  [files],
  [files, checkpoint, changes],
  [files, links, changes],
  [files, links, checkpoint, changes],
  [files, extremes],
  [files, extremes, checkpoint],
  [files, links, crowd, checkpoint, changes],
];

/** Writes small volumes of both layouts, after a close and after a cut, in the form that the fuzzer takes. */
export async function writeSeeds(folder: string) {
  const paths: string[] = [];
  const save = async (flash: SimulatedFlash, extras?: Extras) => {
    paths.push(join(folder, `seed-${paths.length}`));
    writeFileSync(paths[paths.length - 1], await chunksOf(flash, extras));
  };
  mkdirSync(folder, { recursive: true });
  for (const spec of CHIPS) {
    for (const history of spec === CHIPS[2] ? HISTORIES.slice(3, 4) : HISTORIES) {
      if (spec === CHIPS[1] && history.includes(crowd)) continue;
      const flash = new SimulatedFlash(spec);
      let volume = await format(flash, options);
      for (const step of history) {
        await volume.close();
        flash.powerOn();
        volume = await mount(flash, options);
        await step(volume);
      }
      await volume.sync();
      if (!history.includes(crowd)) await save(flash);
      if (history === HISTORIES[0]) await save(flash, { logBlocks: 9 });
      await volume.close();
      await save(flash, history === HISTORIES[3] ? { index: smallIndex() } : {});
    }
  }
  return paths;
}

/** A writer gives an index only to a large snapshot. This one suits any: all hashes lead to its one stretch. */
function smallIndex() {
  const writer = new ByteWriter();
  for (const word of [0, 0, 1, 0xffff, 0, 0]) writer.uint(word, 4);
  for (let top = 0; top < 256; top++) writer.uint(1, 1).uint(top, 1);
  return writer.uint(256, 4).uint(1, 1).uint(1, 1).bytes;
}

/** What a writer gives only to a volume that is too large for a seed. */
interface Extras {
  readonly index?: Uint8Array;
  /** Empty ones at the end of the log, and of the chip. */
  readonly logBlocks?: number;
}

/** It leaves out free blocks, since a mutation there would change nothing. */
async function chunksOf(flash: SimulatedFlash, { index = Buffer.of(), logBlocks = 0 }: Extras = {}) {
  const isNor = flash.geometry.spareSize === 0;
  const inUse = new Set((await blocksInUse(afterCut(flash))).map(({ physical }) => physical));
  const image = Buffer.from(flash.toImage());
  const size = image.length / flash.geometry.blocks;
  const chunks: Uint8Array[] = [Buffer.of(isNor ? 1 + 8 : 0)];
  const add = (kind: number, ...parts: Uint8Array[]) => chunks.push(Buffer.of(kind), ...parts, MARK);
  let logTag = Buffer.of();
  for (let block = 0; block < flash.geometry.blocks; block++) {
    const raw = image.subarray(block * size, (block + 1) * size);
    const tag = isNor ? raw.subarray(4, 40) : raw.subarray(2050, 2073);
    const kind = tag[1] & 15;
    if (!inUse.has(block) && kind !== KINDS.anchor) continue;
    const pages = isNor ? norPages(raw, kind) : pagesOf(raw, 2112, 2048);
    const content = Buffer.concat(pages);
    add(CHUNKS.block, Buffer.of(block), tag);
    if (kind === KINDS.boot || kind === KINDS.data) {
      add(CHUNKS.zeros, Buffer.of(kind === KINDS.boot ? 2 : pages.length));
    } else if (kind === KINDS.log) {
      logTag = Buffer.from(tag);
      for (let at = 0, length = 0; at < content.length; at += roundUp(Math.max(length, 1), pages[0].length)) {
        const trailer = at + 8 + content.readUInt16LE(at + 6);
        length = content.readUInt16LE(at + 4);
        add(CHUNKS.records, content.subarray(at + 8, trailer));
        add(CHUNKS.trailer, content.subarray(trailer, at + length));
      }
    } else if (
      kind === KINDS.checkpoint &&
      tag[isNor ? 16 : 14] === 0 &&
      content.readUInt32LE() <= content.length
    ) {
      add(CHUNKS.checkpoint, content.subarray(4, content.readUInt32LE()), index);
    } else {
      for (const page of pages)
        add(CHUNKS.content, page.subarray(0, page.findLastIndex((byte) => byte !== 0xff) + 1));
    }
  }
  for (let extra = 1; extra <= logBlocks; extra++) {
    logTag.writeUInt16LE(1000 + extra, SEQUENCE_AT);
    add(CHUNKS.block, Buffer.of(flash.geometry.blocks - extra), Buffer.from(logTag));
  }
  return Buffer.concat(chunks);
}

function norPages(raw: Buffer, kind: number) {
  const unit = raw.readUInt16LE(18);
  const stride = roundUp(kind === KINDS.log || kind === KINDS.anchor ? 32 : 260, unit);
  return pagesOf(raw.subarray(roundUp(88, unit)), stride, stride - 4);
}

function pagesOf(raw: Buffer, stride: number, size: number) {
  const pages: Buffer[] = [];
  for (let at = 0; at + stride <= raw.length && !isErased(raw.subarray(at, at + stride)); at += stride) {
    pages.push(raw.subarray(at, at + size));
  }
  return pages;
}
