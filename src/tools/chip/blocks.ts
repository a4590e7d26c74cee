import type { Flash } from '../../../hal/flash.js';
import { rawBlockSize } from '../../../hal/geometry.js';
import { wholePages } from '../../../hal/run.js';
import { oneBits } from '../../util/bytes.js';
import type { ChipJobOptions, ChipStage } from './job.js';

/** Told of bytes done in each stage. It is awaited between steps, and stops the copy by rejecting. */
export type Progress = (stage: ChipStage, done: number, total: number) => Promise<void>;

export function progressOf({ onProgress }: ChipJobOptions): Progress {
  return async (stage, done, total) => void (await onProgress?.(done, total, stage));
}

/** With two blocks under way, a serial link never waits for the host. */
const UNDER_WAY = 2;

/** Gives results in order while the next is being worked on. It ends only once nothing is under way. */
export async function* pipelined<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<[Item, Result]> {
  const running: Promise<Result>[] = [];
  try {
    for (const [index, item] of items.entries()) {
      for (const next of items.slice(index + running.length, index + UNDER_WAY)) {
        const result = work(next);
        result.catch(() => {});
        running.push(result);
      }
      yield [item, await (running.shift() as Promise<Result>)];
    }
  } finally {
    await Promise.allSettled(running);
  }
}

export async function readBlock(flash: Flash, block: number): Promise<Buffer> {
  const raw = Buffer.allocUnsafe(rawBlockSize(flash.geometry));
  await flash.read(wholePages(flash.geometry, block), raw);
  return raw;
}

/** Views of `bytes`, each `size` long. */
export function split(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: bytes.length / size }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
}

export function bitsApart(a: Buffer, b: Buffer): number {
  return a.equals(b) ? 0 : a.reduce((bits, byte, at) => bits + oneBits(byte ^ b[at]), 0);
}
