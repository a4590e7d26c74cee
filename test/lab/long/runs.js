// What the long campaign consists of. The runs of each layout add up to a million cuts.
const predecessor = new URL('../../fixtures/first-release/library.mjs', import.meta.url).href;

const STYLES = {
  usual: {},
  torn: { torn: true },
  'long lives': { longLives: true },
  'short mounts': { shortMounts: true },
  'many files': { manyFiles: true },
  'from 0.1.0': { predecessor },
};

const ONE_PROGRAM = { programsPerPage: 1, pagesInOrder: true };

/** Each row has a geometry, a style, thousands of cuts, and perhaps the chip's traits. */
const ROWS = {
  'small-page': [
    ['512+16x16x32', 'usual', 400],
    ['512+16x16x32', 'torn', 100],
    ['512+16x16x32', 'long lives', 200],
    ['512+16x16x40', 'short mounts', 100],
    ['512+16x32x36', 'usual', 147, { programsPerPage: 2 }],
    ['512+16x16x40', 'from 0.1.0', 50],
    ['512+16x16x300', 'many files', 3],
  ],
  'large-page': [
    ['2048+64x32x28', 'usual', 350],
    ['2048+64x32x32', 'long lives', 400],
    ['2048+64x32x32', 'short mounts', 100],
    ['2048+64x64x36', 'usual', 57],
    ['4096+224x32x32', 'long lives', 40, ONE_PROGRAM],
    ['2048+64x32x32', 'from 0.1.0', 50],
    ['2048+64x32x300', 'many files', 3],
  ],
  nor: [
    ['256+0x16x32', 'usual', 287],
    ['256+0x16x40', 'long lives', 400],
    ['256+0x16x48', 'short mounts', 100],
    ['256+0x16x48', 'long lives', 120, { writeUnit: 16 }],
    ['256+0x128x32', 'usual', 40],
    ['256+0x16x48', 'from 0.1.0', 50],
    ['256+0x16x512', 'many files', 3],
  ],
};

/** No two runs share a seed. */
const SEEDS_A_RUN = 1_000_000;

export const RUNS = Object.entries(ROWS).flatMap(([layout, rows]) =>
  rows.map(([geometry, style, thousands, traits], index) => ({
    name: `${geometry} ${style}`,
    layout,
    geometry,
    traits,
    options: {
      // Inferno's format assumes that an operation completes.
      torn: layout !== 'small-page',
      ...STYLES[style],
      cuts: thousands * 1000,
      seed: (index + 1) * SEEDS_A_RUN,
    },
  })),
);
