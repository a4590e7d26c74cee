import { isErased } from '../../../../hal/bytes.js';
import type { Geometry } from '../../../../hal/geometry.js';
import { Bch, bchBytes } from '../../../ecc/bch.js';
import { UNCORRECTABLE } from '../../../ecc/outcome.js';
import { type Fields, readFields, writeFields } from '../../../util/bytes.js';
import { homeOf } from '../../block.js';
import { unveiled, VEILED, type Veil, veiled } from '../extension.js';
import { KINDS, REQUIRED_FEATURES, type Tag } from '../tag.js';

export const STEP = 512;
export const STRENGTHS: readonly number[] = [4, 8, 12, 16, 20, 24];
export const PAGE_SIZES: readonly number[] = [2048, 4096, 8192];
/** Detection tries every size of spare up to this. */
export const LARGEST_SPARE = 1280;

/** Spare bytes 0 and 1 are the factory's. The tag and its code follow, and the data's code ends the spare. */
export const TAG_AT = 2;
export const TAG_SIZE = 27;
/** The CRC ends the tag, and covers the raw page up to itself. */
export const CRC_AT: number = TAG_AT + TAG_SIZE - 4;

const MAGIC = 0x4c;
/** Offsets in the spare area. */
const FIELDS = {
  magic: [2, 1],
  versionAndKind: [3, 1],
  features: [4, 1],
  volume: [5, 3],
  sequence: [8, 5],
  eraseCount: [13, 3],
  label: [16, 2],
  firstBlock: [18, 2],
  blocks: [20, 2],
  bootBlocks: [22, 2],
  lastPage: [24, 1],
} satisfies Fields<string>;

export function spareNeeded(pageSize: number, strength: number): number {
  return TAG_AT + TAG_SIZE + (1 + pageSize / STEP) * bchBytes(strength);
}

export function strengthsFor({ pageSize, spareSize }: Pick<Geometry, 'pageSize' | 'spareSize'>): number[] {
  return STRENGTHS.filter((strength) => spareNeeded(pageSize, strength) <= spareSize);
}

/** How much of a spare area holds the mark, the tag and its code. */
export function tagSpan(strength: number): number {
  return TAG_AT + TAG_SIZE + bchBytes(strength);
}

const tagCodes = new Map<number, Bch>();

export function tagCode(strength: number): Bch {
  const code = tagCodes.get(strength) ?? new Bch(strength, TAG_SIZE);
  tagCodes.set(strength, code);
  return code;
}

/** An empty range holds no block, and the first release's library looks at features first where it follows an anchor. */
const VEIL: Veil = { blocks: 0, step: 0 };

/** Fills in a spare area up to the CRC. Only a first page is veiled: the first release must read the others. */
export function encodeTag(tag: Tag, pageSize: number, spare: Buffer, isFirstPage = false): void {
  const { features, volume, sequence, eraseCount, label, blocks, bootBlocks } = tag;
  const fields = {
    magic: MAGIC,
    versionAndKind: (tag.version << 4) | (KINDS.indexOf(tag.kind ?? 'data') + 1),
    features,
    volume,
    sequence,
    eraseCount,
    label,
    firstBlock: homeOf(tag),
    blocks,
    bootBlocks,
    lastPage: tag.blockSize / pageSize - 1,
  };
  writeFields(FIELDS, isFirstPage ? veiled(fields, tag.kind, VEIL) : fields, spare, 0);
}

/** Whether a spare area carries the volume and sequence numbers, and the kind, that `expected` does. */
export function isSameBlock(raw: Buffer, spareAt: number, expected: Buffer): boolean {
  for (let at = FIELDS.magic[0]; at < FIELDS.eraseCount[0]; at++) {
    const matters = at === FIELDS.features[0] ? REQUIRED_FEATURES & ~VEILED : 0xff;
    if ((raw[spareAt + at] ^ expected[at]) & matters) return false;
  }
  return true;
}

/** Tries each strength, since a tag does not say under which code it was written. */
export function decodeTag(
  spare: Uint8Array,
  pageSize: number,
  strengths: readonly number[],
): { tag: Tag; corrected: number } | 'blank' | 'unreadable' {
  if (isErased(spare.subarray(TAG_AT))) return 'blank';
  for (const coding of strengths) {
    const copy = Buffer.from(spare);
    const corrected = tagCode(coding).correct(copy, TAG_AT, copy, TAG_AT + TAG_SIZE);
    if (corrected === UNCORRECTABLE) continue;
    if (isErased(copy.subarray(TAG_AT, TAG_AT + TAG_SIZE))) return 'blank';
    const { magic, versionAndKind, lastPage, ...fields } = readFields(FIELDS, copy, 0);
    if (magic !== MAGIC) continue;
    const kind = KINDS[(versionAndKind & 15) - 1];
    const blockSize = (lastPage + 1) * pageSize;
    return {
      tag: { ...unveiled(fields, VEIL), version: versionAndKind >>> 4, kind, coding, blockSize },
      corrected,
    };
  }
  return 'unreadable';
}
