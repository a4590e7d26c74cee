import { ByteReader, ByteWriter, Malformed, utf8Length } from '../../../util/bytes.js';
import { billedNameBytes, MAX_OWNER_BYTES, USUAL_OWNERS_BYTES } from '../../names.js';
import { MAX_ID, MAX_TIME, MODE_BITS, ROOT_ID } from '../../nodes.js';
import type { LogRecord, Rules, WstatRecord } from '../../records.js';
import type { Segment } from '../../segments.js';
import { MAX_FEATURES } from './features.js';
import { decodeDetail, decodeXattrs, encodeDetail, encodeXattrs, type Staged } from './values.js';

const TYPES = {
  file: 1,
  folder: 2,
  remove: 3,
  truncate: 4,
  write: 5,
  inline: 6,
  lost: 7,
  wstat: 8,
  features: 9,
  special: 10,
  link: 11,
  xattr: 12,
  inherit: 13,
  piece: 14,
} as const;

/** 256 characters of any script. */
export const MAX_NAME_BYTES = 1024;

/** A wstat has a bit for each of these, from the lowest, and then the values of those that are set. */
const WSTAT_FIELDS = {
  parent: MAX_ID,
  name: MAX_NAME_BYTES,
  mode: MODE_BITS,
  uid: MAX_OWNER_BYTES,
  gid: MAX_OWNER_BYTES,
  muid: MAX_OWNER_BYTES,
  mtime: MAX_TIME,
} as const;
const WSTAT_NAMES = Object.keys(WSTAT_FIELDS) as (keyof typeof WSTAT_FIELDS)[];
const TEXT_FIELDS: readonly string[] = ['name', 'uid', 'gid', 'muid'];

/** The most that an inline write takes beside its `muid` and its data. */
export const INLINE_OVERHEAD = 22;

export function journaledRules(pageSize: number, volumeBytes: number): Rules {
  return {
    maxNameBytes: MAX_NAME_BYTES,
    maxFileSize: Math.max(2 ** 32 - 1, volumeBytes),
    holds: [
      'symbolic links',
      'hard links',
      'special files',
      'set-ID and sticky bits',
      'extended attributes',
      'change times',
    ],
    movesAndCuts: true,
    masksModes: false,
    sharesPages: true,
    inlineLimit: Math.min(1024, Math.max(256, pageSize / 4)),
    blockCost: 7,
    // A checkpoint spells each owner out only once, so those of the usual length are left out here.
    entryCost: ({ name, uid, gid, muid }) =>
      21 +
      billedNameBytes(name) +
      Math.max(0, utf8Length(uid) + utf8Length(gid) + utf8Length(muid) - USUAL_OWNERS_BYTES),
    extentCost: () => 12,
  };
}

/** Any frame has room for this many bytes of records, and so for a piece. */
const SURE_ROOM = 1500;
const PIECE_BYTES = 1400;

/** Says which features the volume uses from here on. */
export function encodeFeatures(features: number): Uint8Array {
  return new ByteWriter().uint(TYPES.features, 1).varint(ROOT_ID).varint(features).bytes;
}

/** Records that apply together: `bytes` for one frame, where each `ends`, and `pieces` that must go before them. */
export function encodeStep(records: readonly LogRecord[]): {
  bytes: Uint8Array;
  ends: number[];
  pieces: Uint8Array[];
} {
  const encode = (staged?: ByteWriter) => {
    const writer = new ByteWriter();
    const ends = records.map((record) => {
      encodeRecord(writer, record, staged);
      return writer.length;
    });
    return { bytes: writer.bytes, ends, pieces: staged ? encodePieces(staged.bytes) : [] };
  };
  const whole = encode();
  return whole.bytes.length <= SURE_ROOM ? whole : encode(new ByteWriter());
}

function encodePieces(values: Uint8Array): Uint8Array[] {
  return Array.from({ length: Math.ceil(values.length / PIECE_BYTES) }, (_, index) => {
    const piece = values.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES);
    const writer = new ByteWriter()
      .uint(TYPES.piece, 1)
      .varint(ROOT_ID)
      .varint(index * PIECE_BYTES);
    return writer.varint(piece.length).raw(piece).bytes;
  });
}

/** Inline data comes last in its record. With `staged`, values go there, and the record has only their length. */
export function encodeRecord(writer: ByteWriter, record: LogRecord, staged?: ByteWriter): void {
  const head = (type: number): ByteWriter => writer.uint(type, 1).varint(record.id);
  const value = ({ bytes }: ByteWriter): void => {
    writer.varint(2 * bytes.length + (staged ? 1 : 0));
    (staged ?? writer).raw(bytes);
  };
  switch (record.type) {
    case 'create':
      head(record.detail ? TYPES.special : record.folder ? TYPES.folder : TYPES.file)
        .varint(record.parent)
        .varint(record.mode)
        .varint(record.mtime);
      writer.text(record.name).text(record.uid).text(record.gid);
      if (record.detail) value(encodeDetail(record.detail));
      break;
    case 'link':
      head(TYPES.link).varint(record.parent).varint(record.node).varint(record.mtime).text(record.name);
      break;
    case 'xattr':
      head(TYPES.xattr).varint(record.ctime);
      value(encodeXattrs(record.changes));
      break;
    case 'inherit':
      head(TYPES.inherit).varint(record.from);
      break;
    case 'remove':
      head(TYPES.remove).varint(record.mtime).text(record.muid);
      break;
    case 'truncate':
      head(TYPES.truncate).varint(record.mtime).text(record.muid).varint(record.length);
      break;
    case 'write': {
      const { inline, segment } = record;
      head(inline ? TYPES.inline : segment.block ? TYPES.write : TYPES.lost)
        .varint(record.mtime)
        .text(record.muid);
      writer.varint(record.offset).varint(record.length);
      if (inline) writer.raw(inline);
      else if (segment.block) writer.varint(segment.block.sequence).varint(record.at);
      break;
    }
    case 'wstat': {
      // In the order of `WSTAT_FIELDS`. To look each up by its name takes several times as long.
      const values = [
        record.parent,
        record.name,
        record.mode,
        record.uid,
        record.gid,
        record.muid,
        record.mtime,
      ];
      head(TYPES.wstat).uint(
        values.reduce<number>((bits, value, bit) => (value === undefined ? bits : bits | (1 << bit)), 0),
        1,
      );
      for (const value of values) {
        if (typeof value === 'string') writer.text(value);
        else if (value !== undefined) writer.varint(value);
      }
      break;
    }
  }
}

/** Where a frame's records are, and how to find the blocks that they name. */
export interface FrameContext {
  readonly segment: Segment;
  readonly offset: number;
  readonly lost: Segment;
  locate(sequence: number, at: number, length: number): Segment;
  /** It lasts from frame to frame. */
  readonly staged: Staged;
  onFeatures(features: number): void;
}

export function decodeRecords(bytes: Uint8Array, context: FrameContext): LogRecord[] {
  const reader = new ByteReader(bytes);
  const records: LogRecord[] = [];
  while (reader.left > 0) {
    const [type, id] = [reader.uint(1), reader.varint(MAX_ID)];
    if (type === TYPES.features) context.onFeatures(reader.varint(MAX_FEATURES));
    else if (type === TYPES.piece) context.staged.add(reader.varint(), reader.raw(reader.varint()));
    else records.push(decodeRecord(reader, type, id, context));
  }
  return records;
}

function decodeRecord(reader: ByteReader, type: number, id: number, context: FrameContext): LogRecord {
  const value = (): ByteReader => {
    const head = reader.varint();
    return head % 2 === 1 ? context.staged.take((head - 1) / 2) : new ByteReader(reader.raw(head / 2));
  };
  if (type === TYPES.wstat) return decodeWstat(reader, id);
  if (type === TYPES.inherit) return { type: 'inherit', id, from: reader.varint(MAX_ID) };
  if (type === TYPES.xattr)
    return { type: 'xattr', id, ctime: reader.varint(MAX_TIME), changes: decodeXattrs(value()) };
  if (type === TYPES.link) {
    const [parent, node, mtime] = [reader.varint(MAX_ID), reader.varint(MAX_ID), reader.varint(MAX_TIME)];
    return { type: 'link', id, parent, node, mtime, name: reader.text(MAX_NAME_BYTES) };
  }
  if (type === TYPES.file || type === TYPES.folder || type === TYPES.special) {
    const [parent, mode, mtime] = [reader.varint(MAX_ID), reader.varint(MODE_BITS), reader.varint(MAX_TIME)];
    const [name, uid, gid] = [MAX_NAME_BYTES, MAX_OWNER_BYTES, MAX_OWNER_BYTES].map((most) =>
      reader.text(most),
    );
    const detail = type === TYPES.special ? decodeDetail(value()) : undefined;
    return { type: 'create', id, folder: type === TYPES.folder, parent, mode, mtime, name, uid, gid, detail };
  }
  const stamp = { id, mtime: reader.varint(MAX_TIME), muid: reader.text(MAX_OWNER_BYTES) };
  if (type === TYPES.remove) return { type: 'remove', ...stamp };
  if (type === TYPES.truncate) return { type: 'truncate', ...stamp, length: reader.varint() };
  const write = { type: 'write', ...stamp, offset: reader.varint(), length: reader.varint() } as const;
  if (type === TYPES.lost) return { ...write, segment: context.lost, at: 0 };
  if (type === TYPES.inline) {
    return {
      ...write,
      segment: context.segment,
      at: context.offset + reader.at,
      inline: reader.raw(write.length),
    };
  }
  if (type !== TYPES.write) throw new Malformed('a record is of an unknown type');
  const [sequence, at] = [reader.varint(), reader.varint()];
  return { ...write, segment: context.locate(sequence, at, write.length), at };
}

function decodeWstat(reader: ByteReader, id: number): WstatRecord {
  const bits = reader.varint(2 ** WSTAT_NAMES.length - 1);
  const values = WSTAT_NAMES.filter((_, bit) => bits & (1 << bit)).map((name) => {
    const most = WSTAT_FIELDS[name];
    return [name, TEXT_FIELDS.includes(name) ? reader.text(most) : reader.varint(most)];
  });
  return { type: 'wstat', id, ...Object.fromEntries(values) };
}
