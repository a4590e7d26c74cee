import { isUtf8 } from 'node:buffer';
import { Header } from 'tar/header';
import { LogfsError } from '../../../hal/errors.js';
import { brokenTar, type TarInput } from './input.js';
import { BLOCK_BYTES, decodeRecords, NAMED_OWNERS, type PaxRecords, paddingAfter } from './pax.js';
import { type ContentMap, checkMap, readOldGnuMap, readPaxMap } from './sparse.js';

/** One entry of a tar, with all that the headers before it have said. */
export interface Member {
  /** The type's letter or digit. */
  readonly type: string;
  readonly path: string;
  readonly linkPath: string;
  readonly header: Header;
  readonly records: PaxRecords;
  readonly map: ContentMap;
  /** Where the input has its content. */
  readonly place: number;
}

/** What was given is something else, as opposed to a tar that is broken. */
export class NotATar extends LogfsError {}

const AT = { type: 156, linkPath: 157, magic: 257, prefix: 345 };
const FIELD_BYTES = { path: 100, prefix: 155 };
const [USTAR_MAGIC, GNU_MAGIC] = ['ustar\x0000', 'ustar  \0'];
/** GNU's long names stand for these pax records. */
const LONG_NAME_KEYS: Readonly<Record<string, string>> = { L: 'path', K: 'linkpath' };
const DEVICE_TYPES: readonly number[] = [...Buffer.from('34')];
const MOST_RECORD_BYTES = 2 ** 20;
const MOST_TRAILING_BYTES = 64 * 2 ** 20;
const ZEROS = Buffer.alloc(2 ** 16);

const OTHER_FORMATS: readonly (readonly [magic: string, what: string, unpacker?: string])[] = [
  ['\xfd7zXZ', 'compressed with xz', 'xz -dc'],
  ['BZh', 'compressed with bzip2', 'bzip2 -dc'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd', 'zstd -dc'],
  ['\x04\x22\x4d\x18', 'compressed with lz4', 'lz4 -dc'],
  ['\x1f\x8b', 'gzipped twice', 'gzip -dc'],
  ['PK\x03\x04', 'a zip archive, not a tar'],
  ['07070', 'a cpio archive, not a tar'],
];

/** Reads a tar from start to end, and refuses one that is cut short or damaged anywhere outside its files' content. */
export class MemberReader {
  readonly #input: TarInput;
  readonly #name: string;
  readonly #checkSize: (bytes: number) => void;
  readonly #globals: PaxRecords = new Map();

  /** `checkSize` is told how long the tar has turned out to be, before that much is read. */
  constructor(input: TarInput, name: string, checkSize: (bytes: number) => void) {
    this.#input = input;
    this.#name = name;
    this.#checkSize = checkSize;
  }

  /** Gives `undefined` at the end. */
  async next(): Promise<Member | undefined> {
    const own: PaxRecords = new Map();
    for (;;) {
      const start = this.#input.position;
      this.#checkSize(start);
      const block = await this.#input.read(BLOCK_BYTES);
      if (block.length === BLOCK_BYTES && isZeros(block) && own.size === 0) return this.#readToEnd(start);
      const header = this.#decode(block, start, own);
      const type = String.fromCharCode(block[AT.type] || 0x30);
      if (!'xXgLK'.includes(type))
        return this.#member(type, block, header, new Map([...this.#globals, ...own]));
      const bytes = await this.#readRecords(header, start);
      const key = LONG_NAME_KEYS[type];
      const records = key ? [[key, untilZero(bytes)] as const] : decodeRecords(bytes);
      if (!records) throw brokenTar(this.#name, `the pax header at byte ${start} is damaged`);
      const into = type === 'g' ? this.#globals : own;
      for (const [name, value] of records) into.set(name, value);
      if (into.size > MOST_RECORD_BYTES / BLOCK_BYTES) throw this.#tooLong(start);
    }
  }

  #decode(block: Buffer, start: number, own: PaxRecords): Header {
    // A name that is cut off after a slash would pass for a folder's, which has no size.
    const known = own.has('path') || own.has('GNU.sparse.name') ? { path: '-' } : undefined;
    const namesOwners = own.has(NAMED_OWNERS.key) || this.#globals.has(NAMED_OWNERS.key);
    const header = decodeHeader(block, namesOwners || DEVICE_TYPES.includes(block[AT.type]), known);
    if (header) return header;
    const isTarLike = block.toString('latin1', AT.magic).startsWith('ustar');
    if (start === 0 && !isTarLike) throw this.#notATar(block);
    if (block.length < BLOCK_BYTES)
      throw brokenTar(this.#name, `it is cut short at byte ${start + block.length}`);
    throw brokenTar(this.#name, `the header at byte ${start} is damaged`);
  }

  async #readRecords({ size = 0 }: Header, start: number): Promise<Buffer> {
    if (size > MOST_RECORD_BYTES) throw this.#tooLong(start);
    const bytes = await this.#input.read(size + paddingAfter(size));
    if (bytes.length < size) throw brokenTar(this.#name, `it is cut short at byte ${this.#input.position}`);
    return bytes.subarray(0, size);
  }

  async #member(type: string, block: Buffer, header: Header, records: PaxRecords): Promise<Member> {
    const input = this.#input;
    const path = this.#text(records.get('GNU.sparse.name') ?? records.get('path') ?? pathIn(block));
    const linkPath = this.#text(records.get('linkpath') ?? untilZero(block.subarray(AT.linkPath, AT.magic)));
    const size = '15'.includes(type) ? 0 : Number(`${records.get('size') ?? header.size ?? 0}`);
    if (!Number.isSafeInteger(size) || size < 0)
      throw brokenTar(this.#name, `the size of ${path} is damaged`);
    const oldMap = type === 'S' ? await readOldGnuMap(input, block) : undefined;
    const end = input.position + size;
    this.#checkSize(end);
    const map = oldMap ?? (await readPaxMap(input, records)) ?? { size, runs: [0, size] };
    checkMap(map, end - input.position, this.#name, path);
    const place = await input.keep(end - input.position);
    if (place === undefined) throw brokenTar(this.#name, `it is cut short in ${path}`);
    await input.read(paddingAfter(size));
    return { type, path, linkPath, header, records, map, place };
  }

  /** All of it, so that gzip's own check is made, and so that no entry is passed over in silence. */
  async #readToEnd(end: number): Promise<undefined> {
    for (
      let rest = await this.#input.read(ZEROS.length);
      rest.length > 0;
      rest = await this.#input.read(ZEROS.length)
    ) {
      if (!isZeros(rest)) throw brokenTar(this.#name, `more data follows its end at byte ${end}`);
      if (this.#input.position - end > MOST_TRAILING_BYTES)
        throw brokenTar(this.#name, `more than 64 MiB of zeros follow its end at byte ${end}`);
    }
    return undefined;
  }

  #text(bytes: Buffer): string {
    if (!isUtf8(bytes))
      throw new LogfsError('ENOTSUP', `the name ${bytes} in ${this.#name} is not UTF-8: rename it`);
    return bytes.toString();
  }

  #tooLong(start: number): LogfsError {
    return new LogfsError('ENAMETOOLONG', `the headers at byte ${start} of ${this.#name} are too long`);
  }

  #notATar(start: Buffer): NotATar {
    if (start.length === 0) return new NotATar('EINVAL', `${this.#name} is empty, not a tar`);
    const text = start.toString('latin1');
    const [, what = 'not a tar', unpacker] = OTHER_FORMATS.find(([magic]) => text.startsWith(magic)) ?? [];
    return new NotATar(
      'EINVAL',
      `${this.#name} is ${what}${unpacker ? `: pipe it in through ${unpacker}` : ''}`,
    );
  }
}

function isZeros(bytes: Buffer): boolean {
  return bytes.equals(ZEROS.subarray(0, bytes.length));
}

function untilZero(bytes: Buffer): Buffer {
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

function magicOf(block: Buffer): string {
  return block.toString('latin1', AT.magic, AT.magic + USTAR_MAGIC.length);
}

/** As bytes, since decoding would hide those that are not UTF-8. */
function pathIn(block: Buffer): Buffer {
  const path = untilZero(block.subarray(0, FIELD_BYTES.path));
  const prefix = untilZero(block.subarray(AT.prefix, AT.prefix + FIELD_BYTES.prefix));
  const hasPrefix = magicOf(block).startsWith('ustar\0') && prefix.length > 0;
  return hasPrefix ? Buffer.concat([prefix, Buffer.from('/'), path]) : path;
}

/** Owners' names and device numbers are sure to be there only `inFull`, which can take twice as long. */
function decodeHeader(block: Buffer, inFull: boolean, known?: { path: string }): Header | undefined {
  try {
    const header = new Header(block, 0, known);
    if (!header.cksumValid) return undefined;
    if (!inFull || magicOf(block) !== GNU_MAGIC) return header;
    // The package reads owners' names and device numbers only under the other magic, though GNU has them too.
    const asUstar = Buffer.from(block).fill(0, AT.prefix);
    asUstar.write(USTAR_MAGIC, AT.magic, 'latin1');
    return new Header(asUstar, 0, known);
  } catch {
    return undefined;
  }
}
