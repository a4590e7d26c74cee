import { expect } from 'vitest';
import type { SimulatedFlash } from '../../drivers/sim/simulated-flash.js';
import { type CheckReport, check, type LogfsError, mount, type Volume } from '../../src/index.js';
import { orRefusal } from './rig.js';

/** No true file is longer. A forged one may claim to be. */
const LONGEST_READ = 2 ** 20;
/** A mount, a check and a repair together read the chip at most this many times over. */
const MOST_PASSES = 16;
/** For the whole process, at its peak: far more than these small chips need, and less than an absurd length. */
const MOST_RESIDENT_KIB = 2 ** 20;

export interface Reading {
  readonly damaged: boolean;
  readonly files: Map<string, Buffer | LogfsError>;
}

async function readStart(volume: Volume, path: string, size: number) {
  const handle = await volume.open(path);
  return (await handle.read(Buffer.alloc(Math.min(size, LONGEST_READ)))).buffer;
}

export async function readAll(flash: SimulatedFlash): Promise<Reading> {
  const volume = await mount(flash, { readOnly: true });
  const files = new Map();
  for (const entry of await volume.readdir('/', { recursive: true, withFileTypes: true })) {
    const path = `${entry.parentPath}/${entry.name}`.replace('//', '/');
    if (entry.isFile()) files.set(path, await orRefusal(readStart(volume, path, entry.size)));
  }
  return { damaged: volume.damaged, files };
}

export interface Outcome {
  readonly before: Reading | LogfsError;
  readonly report: CheckReport | LogfsError;
  readonly after: Reading | LogfsError;
}

/**
 * Reads a damaged chip, repairs it and reads it again. Whatever it holds, the only errors are those of
 * logfs, reading writes nothing, and the work is bounded by the chip's size.
 */
export async function readAndRepair(flash: SimulatedFlash): Promise<Outcome> {
  const { pageSize, pagesPerBlock, blocks } = flash.geometry;
  flash.resetCounts();
  const before = await orRefusal(readAll(flash));
  await orRefusal(mount(flash, { readOnly: true }).then((volume) => volume.boot.read()));
  expect(flash.counts.programs + flash.counts.erases).toBe(0);
  const report = await orRefusal(check(flash, { repair: true }));
  expect(flash.counts.bytesRead).toBeLessThan(MOST_PASSES * pageSize * pagesPerBlock * blocks);
  expect(process.resourceUsage().maxRSS).toBeLessThan(MOST_RESIDENT_KIB);
  return { before, report, after: await orRefusal(readAll(flash)) };
}

/** Does what a repair leaves to the user, and then writes a little. */
export async function startAfresh(flash: SimulatedFlash, { afterRepair }: CheckReport) {
  const volume = await mount(flash);
  for (const { path, bootBlock } of afterRepair) {
    if (path) await volume.rm(path);
    else if (bootBlock !== undefined) await volume.boot.write(Uint8Array.of(1), bootBlock);
  }
  await volume.writeFile('/afresh', Buffer.alloc(5000, 'afresh'));
  await volume.sweep();
  await volume.close();
}

/** Renames, shortens and removes whatever the volume claims to hold. */
export async function useEverything(flash: SimulatedFlash) {
  const volume = await mount(flash);
  await volume.info();
  for (const [index, name] of (await volume.readdir('/')).entries()) {
    await orRefusal(volume.appendFile(name, 'more'));
    await orRefusal(volume.truncate(name, index % 2));
    await volume.rename(name, `/renamed ${index}`);
    await volume.rm(`/renamed ${index}`, { recursive: true });
  }
  await volume.close();
}
