import { crc32 } from 'node:zlib';
import { isErased } from '../../../../hal/bytes.js';
import { asBuffer, type Fields, readFields, writeFields } from '../../../util/bytes.js';
import { homeOf } from '../../block.js';
import { unveiled, type Veil, veiled } from '../extension.js';
import { KINDS, type Tag } from '../tag.js';

/** "lgfs" */
const MAGIC = 0x7366676c;
const FIELDS = {
  magic: [0, 4],
  version: [4, 1],
  kind: [5, 1],
  features: [6, 1],
  volume: [7, 3],
  sequence: [10, 5],
  eraseCount: [15, 3],
  coding: [18, 2],
  label: [20, 4],
  firstBlock: [24, 4],
  blocks: [28, 4],
  bootBlocks: [32, 4],
  blockSize: [36, 4],
} satisfies Fields<string>;
const CRC_AT = 40;
export const COPY_SIZE: number = CRC_AT + 4;

/** No code corrects a header, and a block without one is lost whole. So it is there twice. */
export const HEADER_SIZE: number = 2 * COPY_SIZE;

/** A range whose end does not fit in 32 bits. */
const VEIL: Veil = { blocks: 2 ** 32 - 1, step: 1 };

export function encodeHeader(tag: Tag): Buffer {
  const copy = Buffer.alloc(COPY_SIZE);
  writeFields(
    FIELDS,
    {
      ...veiled({ ...tag, firstBlock: homeOf(tag) }, tag.kind, VEIL),
      magic: MAGIC,
      kind: KINDS.indexOf(tag.kind ?? 'data') + 1,
    },
    copy,
    0,
  );
  copy.writeUInt32LE(crc32(copy.subarray(0, CRC_AT)), CRC_AT);
  return Buffer.concat([copy, copy]);
}

export function decodeHeader(header: Uint8Array): Tag | 'blank' | 'unreadable' {
  const bytes = asBuffer(header);
  for (let at = 0; at + COPY_SIZE <= Math.min(bytes.length, HEADER_SIZE); at += COPY_SIZE) {
    if (bytes.readUInt32LE(at) !== MAGIC) continue;
    if (crc32(bytes.subarray(at, at + CRC_AT)) !== bytes.readUInt32LE(at + CRC_AT)) continue;
    const { magic: _, kind, ...fields } = readFields(FIELDS, bytes, at);
    return { ...unveiled(fields, VEIL), kind: KINDS[kind - 1] };
  }
  return isErased(bytes) ? 'blank' : 'unreadable';
}

const SEEDING = Buffer.allocUnsafeSlow(FIELDS.volume[1] + FIELDS.sequence[1]);

/** Ties a page's CRC to one life of one block: the CRC of the volume and sequence numbers as stored. */
export function blockSeed({ volume, sequence }: Tag): number {
  SEEDING.writeUIntLE(sequence, SEEDING.writeUIntLE(volume, 0, FIELDS.volume[1]), FIELDS.sequence[1]);
  return crc32(SEEDING);
}
