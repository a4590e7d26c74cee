import { decodeHamming, encodeHamming } from '../../ecc/hamming.js';
import { oneBits, zeroBits } from '../../util/bytes.js';

export const PAGE_SIZE = 512;
export const HALF_PAGE = 256;
export const SPARE_SIZE = 16;
export const RAW_SIZE: number = PAGE_SIZE + SPARE_SIZE;

/** Offsets in the spare area. The path and the two halves of the wear word are big-endian. */
export const SPARE = {
  path: 0,
  tag: 4,
  status: 5,
  wearHigh: 6,
  secondEcc: 8,
  wearLow: 11,
  firstEcc: 13,
} as const;

export const TAGS = { free: 0xff, log: 0x06, data: 0x18, boot: 0x01 } as const;
export type SpareTag = keyof typeof TAGS;
const TAG_NAMES = Object.keys(TAGS) as SpareTag[];

export const LATE_FAILURE = 0xf0;
export const MAX_ERASE_COUNT: number = 2 ** 18 - 2;
/** The path of a page that has none. */
export const NO_PATH: number = 2 ** 26 - 1;
/** The pages of a boot block whose paths hold the volume's parameters. */
export const PARAMETER_PAGES = { firstBlock: 1, blocks: 2, bootBlocks: 3 } as const;

const MAGIC = 0x56;
const COUNT_BITS = 18;

export interface Spare {
  readonly markedBad: boolean;
  /** The zero bits of the status byte. */
  readonly markBits: number;
  /** Missing where the byte is more than one bit from every tag. */
  readonly tag?: SpareTag;
  readonly path: number;
  /** The path as it is stored, flips and all. */
  readonly pathWord: number;
  /** Missing where the magic is. */
  readonly eraseCount?: number;
  /** Bits corrected in the tag, the path and the wear word. */
  readonly corrected: number;
  readonly erased: boolean;
  /** It has no zero where the magic has a one, as after any torn program or erase of ours. */
  readonly mayBeTorn: boolean;
}

export function decodeSpare(bytes: Buffer, at = 0): Spare {
  const pathWord = bytes.readUInt32BE(at + SPARE.path);
  const path = decodeHamming(pathWord);
  const wear = decodeHamming(
    bytes.readUInt16BE(at + SPARE.wearHigh) * 2 ** 16 + bytes.readUInt16BE(at + SPARE.wearLow),
  );
  const markBits = zeroBits(bytes[at + SPARE.status]);
  const tagByte = bytes[at + SPARE.tag];
  const tag = TAG_NAMES.find((name) => oneBits(TAGS[name] ^ tagByte) <= 1);
  return {
    markedBad: markBits >= 2,
    markBits,
    tag,
    path: path.value,
    pathWord,
    eraseCount: wear.value >>> COUNT_BITS === MAGIC ? wear.value % 2 ** COUNT_BITS : undefined,
    corrected: Number(path.corrected) + Number(wear.corrected) + Number(tag && TAGS[tag] !== tagByte),
    erased: tag === 'free' && path.value === NO_PATH && wear.value === NO_PATH,
    mayBeTorn: (bytes[at + SPARE.wearHigh] & MAGIC) === MAGIC,
  };
}

/** A spare area without its ECC. With the tag `free`, it is what marks an erased block as formatted. */
export function encodeSpare(tag: SpareTag, path: number, eraseCount: number): Buffer {
  const spare = Buffer.alloc(SPARE_SIZE, 0xff);
  const wear = encodeHamming((MAGIC << COUNT_BITS) | eraseCount);
  spare.writeUInt32BE(encodeHamming(path), SPARE.path);
  spare[SPARE.tag] = TAGS[tag];
  spare.writeUInt16BE(wear >>> 16, SPARE.wearHigh);
  spare.writeUInt16BE(wear & 0xffff, SPARE.wearLow);
  return spare;
}

/** A path is a label, and then the two bits of the copy generation. */
export function pathOf(block: { label: number; sequence: number }): number {
  return (block.label << 2) | block.sequence;
}

export function nextGeneration(generation: number): number {
  return (generation + 1) % 4;
}
