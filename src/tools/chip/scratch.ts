import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createImage } from '../../../drivers/image/index.js';
import type { Flash } from '../../../hal/flash.js';
import { forwardTo } from '../../volume/views.js';

/** Gives `work` an empty folder of the host, and removes it afterwards. */
export async function withScratchFolder<Result>(work: (folder: string) => Promise<Result>): Promise<Result> {
  const folder = await mkdtemp(join(tmpdir(), 'logfs-'));
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Runs `work` on a stand-in that reads as `chip` does, and whose writes go to a file that is thrown away. */
export function withStandIn<Result>(chip: Flash, work: (standIn: Flash) => Promise<Result>): Promise<Result> {
  const { geometry, traits } = chip;
  return withScratchFolder(async (folder) => {
    const scratch = await createImage(join(folder, 'rehearsal'), { geometry, traits });
    const erased = new Set<number>();
    const standIn: Flash = {
      ...forwardTo(scratch),
      read: (run, into) => (erased.has(run.block) ? scratch : chip).read(run, into),
      erase(block) {
        erased.add(block);
        return scratch.erase(block);
      },
    };
    return work(standIn).finally(() => scratch.discard());
  });
}
