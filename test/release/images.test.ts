import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { SimulatedFlash } from '../../src/hal.js';
import { check, mount } from '../../src/index.js';
import { scratchFolder } from '../cli/rig.js';
import { manifestOf } from '../rigs/aged.js';
import { randomBytes, remount } from '../rigs/chips.js';
import { shippedManifestOf } from '../rigs/shipped.js';
import { freeBytes, pathsOf } from '../safety/rig.js';

const RELEASED = fileURLToPath(new URL('../fixtures/released', import.meta.url));

const IMAGES = readdirSync(RELEASED, { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.img.gz'))
  .map((file) => ({
    file,
    image: gunzipSync(readFileSync(join(RELEASED, file))),
    ...JSON.parse(readFileSync(join(RELEASED, file.replace('.img.gz', '.json')), 'utf8')),
  }));

test('every layout has a released image', () => {
  expect(new Set(IMAGES.map(({ layout }) => layout))).toEqual(new Set(['small-page', 'large-page', 'nor']));
});

describe.each(IMAGES)('the released image $file', ({ file, image, layout, geometry, manifest }) => {
  const see = file.includes('shipped-') ? shippedManifestOf : manifestOf;

  test('opens whole, with no options', async () => {
    const path = join(scratchFolder(), 'released.img');
    writeFileSync(path, image);
    const volume = await mount(path, { readOnly: true });
    expect(await volume.info()).toMatchObject({ layout, damaged: false });
    expect(await see(volume)).toEqual(manifest);
    await volume.close();
  });

  test('has no damage but its lost ranges', async () => {
    const report = await check(new SimulatedFlash(geometry, { image }));
    expect(pathsOf(report, 'damaged-file')).toEqual(Object.keys(manifest.damaged));
    const others = report.findings.filter(
      ({ kind, severity }) => kind !== 'damaged-file' && severity !== 'note',
    );
    expect(others).toEqual([]);
  });

  test('can be filled twice over, and keeps what it held', async () => {
    const flash = new SimulatedFlash(geometry, { image });
    let volume = await mount(flash);
    for (const seed of [1, 2]) {
      const filler = randomBytes(await freeBytes(volume), seed);
      expect(filler.length).toBeGreaterThan(50_000);
      await volume.writeFile('/filler', filler);
      volume = await remount(volume, flash);
      expect((await volume.readFile('/filler')).equals(filler)).toBe(true);
      await volume.rm('/filler');
      await volume.sweep();
    }
    if (manifest.entries['/']) await volume.utimes('/', 0, manifest.entries['/'].mtime);
    const now = await see(await remount(volume, flash));
    expect(now).toEqual(manifest);
  });
});
