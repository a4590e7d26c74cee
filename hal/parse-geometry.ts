import { LogfsError } from './errors.js';
import { blockSize, describeGeometry, type Geometry } from './geometry.js';

const LIMITS = {
  pageSize: { least: 16, most: 65536, what: 'a page has', unit: 'data bytes' },
  pagesPerBlock: { least: 1, most: 4096, what: 'a block has', unit: 'pages' },
  blocks: { least: 1, most: 2 ** 22, what: 'a chip has', unit: 'blocks' },
} as const;
const LEAST_SPARE = 8;
const MOST_BLOCK_BYTES = 16 * 2 ** 20;

const NUMBER = String.raw`(\d+)\s*(k(?:i?b)?)?`;
const TIMES = String.raw`\s*[x\xd7*]\s*`;
const SPELLING = new RegExp(`^${NUMBER}(?:\\s*\\+\\s*${NUMBER})?${TIMES}${NUMBER}${TIMES}${NUMBER}$`, 'i');

/** Refuses a shape that no chip has, before anything is allocated for it. */
export function checkGeometry(geometry: Geometry): void {
  const refuse = (reason: string): never => {
    throw new LogfsError('EINVAL', `geometry ${describeGeometry(geometry)} is not possible: ${reason}`);
  };
  const within = (value: number, least: number, most: number): boolean =>
    Number.isInteger(value) && value >= least && value <= most;

  for (const [field, { least, most, what, unit }] of Object.entries(LIMITS)) {
    if (!within(geometry[field as keyof Geometry], least, most))
      refuse(`${what} ${least} to ${most} ${unit}`);
  }
  const { pageSize, spareSize } = geometry;
  if (pageSize & (pageSize - 1))
    refuse('the data size of a page is a power of two, and the spare follows a +');
  if (spareSize !== 0 && !within(spareSize, LEAST_SPARE, pageSize)) {
    refuse(`the spare is 0, or from ${LEAST_SPARE} bytes up to the data size`);
  }
  if (blockSize(geometry) > MOST_BLOCK_BYTES) refuse('a block has at most 16 MiB');
}

/** Reads `2048+64x64x1024`, `2K + 64 × 64 × 1K` or `256*256*256`: data + spare, pages a block, blocks. */
export function parseGeometry(text: string): Geometry {
  const match = SPELLING.exec(text.trim());
  if (!match) {
    throw new LogfsError(
      'EINVAL',
      `${JSON.stringify(text)} is not a geometry: write data+spare x pages a block x blocks, as in 2048+64x64x1024`,
    );
  }
  const field = (index: number): number =>
    Number(match[2 * index + 1] ?? 0) * (match[2 * index + 2] ? 1024 : 1);
  const geometry = { pageSize: field(0), spareSize: field(1), pagesPerBlock: field(2), blocks: field(3) };
  checkGeometry(geometry);
  return geometry;
}
