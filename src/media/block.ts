import { countFrom } from '../util/count.js';

export type LayoutName = 'small-page' | 'large-page' | 'nor';

export type BlockKind = 'boot' | 'log' | 'data' | 'checkpoint' | 'anchor';

/** One life of an erase block, from its erase to its release. */
export interface Block {
  readonly kind: BlockKind;
  /** Which one of its kind it is, such as the number of a boot block. */
  readonly label: number;
  /** Tells copies apart: the two-bit copy generation on small-page, a sequence number elsewhere. */
  readonly sequence: number;
  /** Where it is on the chip. It changes if the medium finds that a programmer has moved the block. */
  readonly physical: number;
  /** It is known to be erased, and nothing has been programmed in it yet. */
  readonly clean?: boolean;
  /** It is retired when it is released. */
  readonly failing?: boolean;
}

/** The part of a chip that a volume takes. */
export interface Region {
  readonly firstBlock: number;
  readonly blocks: number;
  /**
   * How far the volume lies from its home, where it was formatted. Block numbers on flash are those of its
   * home, so they are less than the chip's by this. Nothing but their encoders and decoders sees them.
   */
  readonly shift?: number;
}

export interface Parameters extends Region {
  readonly bootBlocks: number;
}

/** The pages of a block as the layers above see them: checked content, without tags and codes. */
export interface PageShape {
  readonly size: number;
  readonly count: number;
}

/** A page is `bad` if it is damaged, half written, or belongs to another block. */
export type PageState = 'good' | 'blank' | 'bad';

export interface Reading {
  readonly states: PageState[];
  corrected: number;
  /** A good page came near the limit of its code. */
  nearLimit: boolean;
}

/** The first block that a volume's tags name. */
export function homeOf({ firstBlock, shift = 0 }: Region): number {
  return firstBlock - shift;
}

/** The same volume, starting at another block of the chip. */
export function movedTo<Volume extends Region>(volume: Volume, firstBlock: number): Volume {
  return { ...volume, firstBlock, shift: firstBlock - homeOf(volume) };
}

export function blocksOf({ firstBlock, blocks }: Region): number[] {
  return countFrom(firstBlock, blocks);
}

export function contains({ firstBlock, blocks }: Region, physical: number): boolean {
  return physical >= firstBlock && physical < firstBlock + blocks;
}

export function overlap(a: Region, b: Region): boolean {
  return contains(a, b.firstBlock) || contains(b, a.firstBlock);
}

export function bySequence(a: Block, b: Block): number {
  return a.sequence - b.sequence;
}

/** The last 2% of a volume. A format leaves them blank, for a programmer that skips bad blocks. */
export function tailSize({ blocks }: Region): number {
  return Math.ceil(blocks * 0.02);
}
