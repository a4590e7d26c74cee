import type { Random } from '../../hal/random.js';

/** The extremes of fixed-size integers and of varints. */
const ABSURD = [
  '00',
  '01',
  '7f',
  'ff',
  '0000',
  'ffff',
  'ff7f',
  '00000000',
  'ffffffff',
  'feffffff',
  'ffffff7f',
]
  .concat('ffffffff0f', 'feffffff0f', 'ffffffffff1f', 'ffffffffffffff0f', 'ffffffffffffffffffff')
  .map((hex) => Buffer.from(hex, 'hex'));

export function scribble(random: Random, bytes: Uint8Array) {
  for (let count = random.between(1, 3); count > 0; count--) {
    const at = random.below(bytes.length);
    const value = random.chance(0.6) ? random.pick(ABSURD) : Buffer.of(random.below(random.pick([8, 256])));
    // A varint that grows pushes on what follows it.
    if (random.chance(0.3)) bytes.copyWithin(at + value.length, at + 1);
    bytes.set(value.subarray(0, bytes.length - at), at);
  }
}

type Mutation = (random: Random, bytes: Buffer, at: number) => Buffer;

const spliced = (bytes: Buffer, at: number, removed: number, added: Uint8Array = Buffer.alloc(0)) =>
  Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
const someLength = (random: Random) => random.between(1, random.pick([1, 4, 40]));

function somePiece(random: Random, bytes: Buffer) {
  const from = random.below(bytes.length);
  return bytes.subarray(from, from + someLength(random));
}

/** A value that is almost right, or is right somewhere else, gets further than an absurd one. */
const IN_PLACE: Mutation[] = [
  (random, bytes, at) => spliced(bytes, at, 1, Buffer.of(bytes[at] + random.pick([-2, -1, 1, 2]))),
  (random, bytes, at) => spliced(bytes, at, 1, Buffer.of(bytes[at] ^ (1 << random.below(8)))),
  (random, bytes, at) => spliced(bytes, at, 1, Buffer.of(random.below(random.pick([16, 256])))),
  (random, bytes, at) => overwritten(bytes, at, somePiece(random, bytes)),
  (random, bytes, at) => overwritten(bytes, at, random.pick(ABSURD)),
];

const RESIZING: Mutation[] = [
  (random, bytes, at) => spliced(bytes, at, 1, random.pick(ABSURD)),
  (random, bytes, at) => spliced(bytes, at, 0, somePiece(random, bytes)),
  (random, bytes, at) => spliced(bytes, at, someLength(random)),
  (_, bytes, at) => bytes.subarray(0, at),
];

function overwritten(bytes: Buffer, at: number, piece: Buffer) {
  return spliced(bytes, at, piece.length, piece).subarray(0, bytes.length);
}

function mutateBy(mutations: Mutation[], random: Random, original: Uint8Array) {
  let bytes: Buffer = Buffer.from(original);
  for (let count = random.pick([1, 1, 1, 2, 4]); count > 0; count--) {
    // Headers are short, and say the most.
    const at = random.below(Math.min(bytes.length, random.pick([24, 200, bytes.length, bytes.length])));
    bytes = random.pick(mutations)(random, bytes, at);
  }
  return bytes;
}

/** A changed copy, which may be of another length. */
export function mutate(random: Random, bytes: Uint8Array): Buffer {
  return mutateBy([...IN_PLACE, ...RESIZING], random, bytes);
}

export function mutateInPlace(random: Random, bytes: Uint8Array) {
  if (bytes.length > 0) bytes.set(mutateBy(IN_PLACE, random, bytes));
}

/** A small number, or one beside a power of two or its limit. */
export function edgeNumber(random: Random, most: number) {
  const edge = 2 ** random.pick([7, 8, 9, 11, 12, 16, 24, 31, 32, 40, 53]) + random.between(-2, 1);
  return Math.min(most, random.pick([0, random.below(8), random.below(3000), edge, most - random.below(3)]));
}
