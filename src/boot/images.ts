// How the environment records named images. Each version is one variable, with its blocks, its length in
// bytes and its CRC-32:  logfs_image_kernel=1-4,9-10 700000 1c291ca3

import { LogfsError } from '../../hal/errors.js';
import { countFrom } from '../util/count.js';
import type { Environment } from './environment.js';

export interface BootImageVersion {
  /** The boot blocks that hold it, in order. */
  readonly blocks: readonly number[];
  readonly length: number;
  readonly crc32: number;
}

export interface BootImage {
  readonly name: string;
  /** `null` if its record cannot be understood. */
  readonly current: BootImageVersion | null;
  readonly previous: BootImageVersion | null;
}

/**
 * - `current`: in the confirmed release.
 * - `previous`: goes with all the other current images, so any reader may fall back to it alone.
 * - `trial`: takes the place of the current one in the trial.
 * - `former`: in the release that was confirmed before, of which every image is listed.
 */
export type Slot = keyof typeof PREFIXES;

/** Records by the name of their image. */
export type Records = ReadonlyMap<string, string>;

export interface PartitionShape {
  readonly count: number;
  readonly blockSize: number;
}

/** What the boot reader in C has room for, and the runs of blocks that always fit in that. */
const LONGEST_RECORD = 255;
export const MAX_RUNS = 14;

const PREFIXES = {
  current: 'logfs_image_',
  previous: 'logfs_previous_',
  trial: 'logfs_trial_',
  former: 'logfs_former_',
} as const;
export const SLOTS = Object.keys(PREFIXES) as Slot[];
const NAME = /^[\w.+-]{1,64}$/;
const RECORD = /^(\d{1,9}-\d{1,9}(?:,\d{1,9}-\d{1,9})*) (\d{1,9}) ([0-9a-f]{8})$/;
/** A record gives a length nine digits. */
const MAX_LENGTH = 999_999_999;

export function checkImageName(name: string): void {
  if (typeof name === 'string' && NAME.test(name)) return;
  throw new LogfsError(
    'EINVAL',
    `${JSON.stringify(name)} is not a name for an image: use 1 to 64 ASCII letters, digits, ".", "_", "+" or "-"`,
  );
}

export function checkImage(name: string, data: unknown): asserts data is Uint8Array {
  checkBytes(data);
  checkImageName(name);
  if (data.length === 0) throw new LogfsError('EINVAL', `the image for ${name} is empty`);
  if (data.length > MAX_LENGTH) throw new LogfsError('EFBIG', `an image has at most ${MAX_LENGTH} bytes`);
}

export function checkBytes(data: unknown): asserts data is Uint8Array {
  if (!(data instanceof Uint8Array))
    throw new LogfsError('EINVAL', 'boot content must be a Buffer or a Uint8Array');
}

export function keyOf(name: string, slot: Slot): string {
  return PREFIXES[slot] + name;
}

/** The image that a variable records, if it records one. */
export function recordedBy(key: string): { name: string; slot: Slot } | undefined {
  const slot = SLOTS.find((candidate) => key.startsWith(PREFIXES[candidate]));
  const name = slot && key.slice(PREFIXES[slot].length);
  return slot && name && NAME.test(name) ? { name, slot } : undefined;
}

export function recordsIn(environment: Environment, slot: Slot): Records {
  const records = new Map<string, string>();
  for (const [key, value] of environment.entries()) {
    const record = recordedBy(key);
    if (record?.slot === slot) records.set(record.name, value);
  }
  return records;
}

export function replaceRecords(environment: Environment, slot: Slot, records: Records = new Map()): void {
  for (const name of [...recordsIn(environment, slot).keys(), ...records.keys()]) {
    environment.set(keyOf(name, slot), records.get(name) ?? '');
  }
}

export function blocksIn(records: Iterable<string>, shape: PartitionShape): number[] {
  return [...records].flatMap((record) => parseVersion(record, shape)?.blocks ?? []);
}

export function listImages(environment: Environment, shape: PartitionShape): BootImage[] {
  return [...recordsIn(environment, 'current')].map(([name, current]) => {
    const previous = previousRecord(environment, name);
    return {
      name,
      current: parseVersion(current, shape),
      previous: previous === current ? null : parseVersion(previous, shape),
    };
  });
}

export function previousRecord(environment: Environment, name: string): string | undefined {
  return environment.get(keyOf(name, 'former')) ?? environment.get(keyOf(name, 'previous'));
}

/** Groups blocks into runs of consecutive ones. */
export function runsOf(blocks: readonly number[]): number[][] {
  const runs: number[][] = [];
  for (const [index, block] of blocks.entries()) {
    if (block === blocks[index - 1] + 1) runs[runs.length - 1].push(block);
    else runs.push([block]);
  }
  return runs;
}

export function describeVersion({ blocks, length, crc32 }: BootImageVersion): string {
  const runs = runsOf(blocks).map((run) => `${run[0]}-${run.at(-1)}`);
  return `${runs.join(',')} ${length} ${crc32.toString(16).padStart(8, '0')}`;
}

export function parseVersion(
  record: string | undefined,
  { count, blockSize }: PartitionShape,
): BootImageVersion | null {
  const match = record !== undefined && record.length <= LONGEST_RECORD && RECORD.exec(record);
  if (!match) return null;
  const runs = match[1].split(',').map((run) => run.split('-').map(Number));
  const length = Number(match[2]);
  if (runs.some(([first, last]) => first < 1 || last < first || last >= count)) return null;
  const blocks = runs.flatMap(([first, last]) => countFrom(first, last - first + 1));
  // Runs that repeat could ask for far more memory than the partition has bytes.
  if (blocks.length >= count || blocks.length !== Math.ceil(length / blockSize)) return null;
  return { blocks, length, crc32: Number.parseInt(match[3], 16) };
}
