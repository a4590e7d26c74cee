import type { Geometry } from '../../hal/geometry.js';
import type { UnixExtra } from '../logfs/records.js';
import { blocksOf, type LayoutName } from '../media/block.js';
import type { Mounted } from './mounted.js';

export interface VolumeInfo {
  readonly layout: LayoutName;
  /** `null` for small-page, which has no versions. */
  readonly formatVersion: number | null;
  readonly geometry: Geometry;
  readonly firstBlock: number;
  readonly blocks: number;
  readonly boot: { readonly blocks: number; readonly blockSize: number };
  /** The bits that its code corrects in each step of a page: 256 bytes on small-page, 512 on large-page. */
  readonly eccBits: number;
  /** `null` except on nor. */
  readonly writeUnit: number | null;
  readonly maxNameBytes: number;
  readonly maxFileSize: number;
  /** What it can hold beyond files, folders and the nine permission bits. */
  readonly holds: readonly UnixExtra[];
  readonly badBlocks: readonly number[];
  /** The erase counts of the good blocks. */
  readonly wear: { readonly min: number; readonly mean: number; readonly max: number };
  /** In all that this mount has read. */
  readonly correctedBits: number;
  readonly damaged: boolean;
}

export function describeVolume({ store, boot }: Mounted): VolumeInfo {
  const { medium, tree, log } = store;
  const { pool, parameters } = medium;
  const counts = blocksOf(parameters).flatMap((block) =>
    pool.state(block) === 'bad' ? [] : pool.eraseCount(block),
  );
  const { pageSize, spareSize, pagesPerBlock, blocks } = medium.flash.geometry;
  return {
    layout: medium.layout,
    ...medium.coding,
    geometry: { pageSize, spareSize, pagesPerBlock, blocks },
    firstBlock: parameters.firstBlock,
    blocks: parameters.blocks,
    boot: { blocks: boot.blocks, blockSize: boot.blockSize },
    maxNameBytes: tree.rules.maxNameBytes,
    maxFileSize: tree.rules.maxFileSize,
    holds: [...tree.rules.holds],
    badBlocks: pool.inState('bad'),
    wear: {
      min: counts.reduce((a, b) => Math.min(a, b)),
      mean: counts.reduce((a, b) => a + b) / counts.length,
      max: counts.reduce((a, b) => Math.max(a, b)),
    },
    correctedBits: medium.monitor.correctedBits,
    damaged: log.findings.gaps > 0,
  };
}
