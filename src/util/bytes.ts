import { LogfsError } from '../../hal/errors.js';

/** Stored bytes that pass their checksum, and yet break the format's rules. */
export class Malformed extends LogfsError {
  constructor(what: string) {
    super('EIO', `the volume is damaged: ${what}`);
  }
}

/** Gives `undefined` for malformed input. */
export function tryDecode<Result>(decode: () => Result): Result | undefined {
  try {
    return decode();
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Beyond this, a call into Node costs less than a loop. */
const SHORT_TEXT = 32;

function isShortAscii(text: string): boolean {
  if (text.length > SHORT_TEXT) return false;
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 127) return false;
  return true;
}

export function utf8Length(text: string): number {
  return isShortAscii(text) ? text.length : Buffer.byteLength(text);
}

export function zeroBits(byte: number): number {
  return oneBits(~byte & 0xff);
}

export function oneBits(word: number): number {
  let count = 0;
  for (let bits = word; bits !== 0; bits &= bits - 1) count++;
  return count;
}

export function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

/** Little-endian integers at fixed places: a name, then an offset and a size in bytes. */
export type Fields<Name extends string> = Readonly<Record<Name, readonly [offset: number, size: number]>>;

export function readFields<Name extends string>(
  fields: Fields<Name>,
  bytes: Buffer,
  at: number,
): Record<Name, number> {
  const values = {} as Record<Name, number>;
  for (const name in fields) values[name] = bytes.readUIntLE(at + fields[name][0], fields[name][1]);
  return values;
}

export function writeFields<Name extends string>(
  fields: Fields<Name>,
  values: Readonly<Record<NoInfer<Name>, number>>,
  bytes: Buffer,
  at: number,
): void {
  for (const name in fields) bytes.writeUIntLE(values[name], at + fields[name][0], fields[name][1]);
}

/** Builds little-endian bytes. A varint has seven bits a byte, low bits first. */
export class ByteWriter {
  length = 0;
  #buffer: Buffer = Buffer.allocUnsafe(256);

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.length);
  }

  uint(value: number, size: number): this {
    this.length = this.#room(size).writeUIntLE(value, this.length, size);
    return this;
  }

  varint(value: number): this {
    const buffer = this.#room(8);
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) buffer[this.length++] = 128 | (rest & 127);
    buffer[this.length++] = rest;
    return this;
  }

  /** A varint that may be negative: 0, -1, 1, -2 are stored as 0, 1, 2, 3. */
  signed(value: number): this {
    return this.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  raw(bytes: Uint8Array): this {
    this.#room(bytes.length).set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  /** UTF-8 after its length: a varint, or an integer of `prefixSize` bytes. */
  text(text: string, prefixSize?: number): this {
    const isPlain = isShortAscii(text);
    const size = isPlain ? text.length : Buffer.byteLength(text);
    if (prefixSize) this.uint(size, prefixSize);
    else this.varint(size);
    const buffer = this.#room(size);
    if (isPlain)
      for (let index = 0; index < size; index++) buffer[this.length + index] = text.charCodeAt(index);
    else buffer.write(text, this.length);
    this.length += size;
    return this;
  }

  #room(size: number): Buffer {
    if (this.length + size > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(2 * (this.length + size));
      larger.set(this.bytes);
      this.#buffer = larger;
    }
    return this.#buffer;
  }
}

/** Reads what `ByteWriter` builds, and throws `Malformed` rather than pass the end. */
export class ByteReader {
  readonly #buffer: Buffer;
  at = 0;

  constructor(bytes: Uint8Array) {
    this.#buffer = asBuffer(bytes);
  }

  get left(): number {
    return this.#buffer.length - this.at;
  }

  uint(size: number): number {
    return this.#buffer.readUIntLE(this.#advance(size), size);
  }

  varint(most: number = Number.MAX_SAFE_INTEGER): number {
    let value = 0;
    for (let scale = 1; scale <= 2 ** 49; scale *= 128) {
      const byte = this.#buffer[this.#advance(1)];
      value += (byte & 127) * scale;
      if (value > most) break;
      if (byte < 128) return value;
    }
    throw new Malformed('a number is out of range');
  }

  signed(): number {
    const value = this.varint();
    return value % 2 === 1 ? -(value + 1) / 2 : value / 2;
  }

  raw(size: number): Buffer {
    return this.#buffer.subarray(this.#advance(size), this.at);
  }

  text(mostBytes: number, prefixSize?: number): string {
    const size = prefixSize ? this.uint(prefixSize) : this.varint();
    if (size > mostBytes) throw new Malformed('a name is too long');
    return this.#buffer.toString('utf8', this.#advance(size), this.at);
  }

  /** A count, then that many items of at least one byte each. */
  list<Item>(item: () => Item): Item[] {
    const items: Item[] = [];
    for (let left = this.varint(this.left); left > 0; left--) items.push(item());
    return items;
  }

  #advance(size: number): number {
    if (size > this.left) throw new Malformed('a record runs past its end');
    this.at += size;
    return this.at - size;
  }
}
