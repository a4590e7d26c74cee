// `npm run release:images` adds images under the version in package.json. Those of a release never change.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { age } from '../rigs/aged.js';
import { chip } from '../rigs/chips.js';
import { ship } from '../rigs/shipped.js';

const IMAGES = {
  'small-page': chip('512+16x32x64'),
  'small-page-cut': chip('512+16x16x96'),
  'large-page': chip('2048+64x32x40'),
  'large-page-cut': chip('2048+128x32x36'),
  nor: chip('256+0x64x48', { writeUnit: 16 }),
  'nor-cut': chip('256+0x16x128', { writeUnit: 1 }),
  'shipped-small-page': chip('512+16x32x48'),
  'shipped-large-page': chip('2048+64x32x48'),
  'shipped-large-page-cut': chip('2048+64x32x48'),
  'shipped-nor': chip('256+0x16x256', { writeUnit: 1 }),
  'shipped-nor-cut': chip('256+0x64x64', { writeUnit: 1 }),
};

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const folder = new URL(`../fixtures/released/${version}/`, import.meta.url);
mkdirSync(folder);
for (const [name, spec] of Object.entries(IMAGES)) {
  const make = name.startsWith('shipped-') ? ship : age;
  const { flash, manifest } = await make(spec, { cut: name.endsWith('-cut') });
  const { layout, geometry } = spec;
  writeFileSync(new URL(`${name}.img.gz`, folder), gzipSync(flash.toImage(), { level: 9 }));
  writeFileSync(
    new URL(`${name}.json`, folder),
    `${JSON.stringify({ layout, geometry, manifest }, null, 1)}\n`,
  );
}
