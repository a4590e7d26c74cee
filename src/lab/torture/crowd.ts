import type { Geometry } from '../../../hal/geometry.js';
import { blockSize } from '../../../hal/geometry.js';
import type { Random } from '../../../hal/random.js';

/** What a format fills a volume with, by path. A folder has no content, and comes before its entries. */
export type Population = ReadonlyMap<string, Buffer | undefined>;

const FILES = { least: 1000, most: 3000 };
/** A small chip gets fewer files: one for so many of its bytes. */
const BYTES_A_FILE = 1024;
const FOLDERS = 24;
const LARGE_FILES = 8;
/** Shares of the chip. The workload then fills the rest. */
const LARGE_SHARES = [0, 0.2, 0.35];

/** Thousands of small files in folders within folders, and a few large ones. */
export function drawCrowd(random: Random, geometry: Geometry, bytes: (length: number) => Buffer): Population {
  const chipSize = blockSize(geometry) * geometry.blocks;
  const count = Math.min(random.between(FILES.least, FILES.most), Math.floor(chipSize / BYTES_A_FILE));
  const crowd = new Map<string, Buffer | undefined>();
  const folders = [''];
  for (let index = 0; index < FOLDERS; index++) {
    folders.push(`${random.pick(folders)}/folder ${index}`);
    crowd.set(folders[index + 1], undefined);
  }
  for (let index = 0; index < count; index++) {
    // Most are short enough to live in the log, and so make its checkpoints long.
    const length = random.below(random.chance(0.9) ? 40 : geometry.pageSize);
    crowd.set(`${random.pick(folders)}/file ${index}`, bytes(length));
  }
  const largeSize = Math.floor((random.pick(LARGE_SHARES) * chipSize) / LARGE_FILES);
  for (let index = 0; index < LARGE_FILES; index++) crowd.set(`/large ${index}`, bytes(largeSize));
  return crowd;
}
