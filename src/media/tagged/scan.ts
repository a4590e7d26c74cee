import { LogfsError } from '../../../hal/errors.js';
import { blockSize } from '../../../hal/geometry.js';
import { Malformed } from '../../util/bytes.js';
import { type Block, blocksOf, contains, overlap, tailSize } from '../block.js';
import { cutShort, noVolume } from '../errors.js';
import type { Device } from '../medium.js';
import { mapOverlapped } from '../raw.js';
import { TaggedMedium } from './medium.js';
import { checkSupported, isTag, type Tag, type Tagging, type Untagged } from './tag.js';

/** The tags of a whole chip, by block. */
export type Tags = readonly (Tag | Untagged)[];

export interface Scan {
  /** Its pool is not filled in yet. */
  readonly medium: TaggedMedium;
  readonly tags: Tags;
  /** The blocks of the volume. Two may have the same sequence number: see `withoutTies`. */
  readonly blocks: Block[];
  /** Where a format began and got no further than one page. */
  readonly falseStarts: number[];
}

export function scanTags(device: Device, tagging: Tagging): Promise<Tags> {
  const chip = { firstBlock: 0, blocks: device.flash.geometry.blocks };
  return mapOverlapped(blocksOf(chip), (physical) => tagging.readTag(physical, true));
}

/** Whether a tag can belong to a volume here: to any, or to the one that starts at `firstBlock`. */
export function isCandidate(found: Tag | Untagged, physical: number, firstBlock?: number): found is Tag {
  return isTag(found) && contains(found, physical) && (firstBlock ?? found.firstBlock) === found.firstBlock;
}

export function blockAt(physical: number, { kind = 'data', label, sequence }: Tag): Block {
  return { kind, label, sequence, physical };
}

/** Refuses, by name, a volume that this code or this device cannot open. */
export function mediumFor(device: Device, tagging: Tagging, tag: Tag): TaggedMedium {
  const { geometry } = device.flash;
  checkSupported(tag, tagging.name);
  if (tag.blockSize !== blockSize(geometry)) {
    throw new LogfsError(
      'EINVAL',
      `the volume has blocks of ${tag.blockSize} bytes, and the geometry has blocks of ${blockSize(geometry)}`,
    );
  }
  if (tag.firstBlock + tag.blocks - tailSize(tag) > geometry.blocks) throw cutShort(tag, geometry.blocks);
  if (tag.bootBlocks === 0) throw new Malformed('it has no boot block');
  if (tag.bootBlocks >= tag.blocks) throw new Malformed('it has more boot blocks than blocks');
  const { version, volume, coding, firstBlock, shift, blocks, bootBlocks } = tag;
  const identity = {
    version,
    features: 0,
    volume,
    coding,
    firstBlock,
    shift,
    blocks,
    bootBlocks,
    blockSize: tag.blockSize,
  };
  return new TaggedMedium(device, tagging, identity);
}

/** Finds the first volume on the chip, or the newest of those that were formatted over it. */
export async function findVolume(
  device: Device,
  tagging: Tagging,
  tags: Tags,
  firstBlock?: number,
): Promise<Scan> {
  const first = tags.find((tag, physical) => isCandidate(tag, physical, firstBlock));
  if (!isTag(first)) throw noVolume();
  const rivals = [...tags.entries()].filter(
    (entry): entry is [number, Tag] => isCandidate(entry[1], entry[0]) && overlap(entry[1], first),
  );
  const falseStarts: number[] = [];
  for (const volume of [...new Set(rivals.map(([, tag]) => tag.volume))].sort((a, b) => b - a)) {
    const own = rivals.filter(([, tag]) => tag.volume === volume);
    const medium = mediumFor(device, tagging, own[0][1]);
    for (const [, tag] of own) checkSupported(tag, tagging.name);
    const blocks = own
      .filter(([physical, tag]) => tag.kind && contains(medium.parameters, physical))
      .map(([physical, tag]) => blockAt(physical, tag));
    if (blocks.length > 1 || (blocks.length === 1 && (await hasSecondPage(medium, blocks[0])))) {
      return { medium, tags, blocks, falseStarts };
    }
    falseStarts.push(own[0][0]);
  }
  throw noVolume();
}

export async function hasSecondPage(medium: TaggedMedium, block: Block): Promise<boolean> {
  const [state] = await medium.read(block, 1, new Uint8Array(medium.pages(block.kind).size));
  return state === 'good';
}

/** A mount begins these before it has recorded its sequence numbers. If that is torn and unseen, the next gives them again. */
export function mayShareSequence(kind: Tag['kind']): boolean {
  return kind === 'anchor' || kind === 'log';
}

/**
 * One block for each sequence number. A mount that cannot see a torn first page may give that block's number
 * to another, and then the one with more `progress` counts.
 */
export async function withoutTies(
  blocks: readonly Block[],
  progress: (block: Block) => Promise<number> | number,
): Promise<Block[]> {
  const bySequence = new Map<number, Block>();
  for (const block of blocks) {
    const rival = bySequence.get(block.sequence);
    if (!rival || (await progress(block)) > (await progress(rival))) bySequence.set(block.sequence, block);
  }
  return [...bySequence.values()];
}
