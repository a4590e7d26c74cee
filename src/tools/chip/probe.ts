import { OnfiFlash } from '../../../drivers/onfi/onfi-flash.js';
import type { SerialFlash } from '../../../drivers/serial/serial-flash.js';
import { SerprogBus } from '../../../drivers/serprog/serprog-bus.js';
import type { SerprogFlash } from '../../../drivers/serprog/serprog-flash.js';
import { SpiFlash } from '../../../drivers/spi/spi-flash.js';
import { hex } from '../../../hal/chip-id.js';
import type { Flash } from '../../../hal/flash.js';
import { type Geometry, plainGeometry, rawPageSize } from '../../../hal/geometry.js';
import { wholePages } from '../../../hal/run.js';
import { using } from '../../util/using.js';
import type { DeviceSpec } from '../../volume/device.js';
import { findBadBlocks } from './bad-blocks.js';
import { type ChipJobOptions, openChip } from './job.js';

export type ProbeOptions = Pick<ChipJobOptions, 'chip' | 'baud' | 'onWarning'>;

export interface ProbeReport {
  readonly name: string | null;
  readonly geometry: Geometry;
  readonly eccBits: number | null;
  readonly badBlocks: readonly number[];
  /** `null` unless the chip is behind a board. */
  readonly bridge: {
    readonly board: string;
    readonly bytesPerSecond: number;
    readonly requestsResent: number;
    readonly geometryFrom: 'parameter-page' | 'id-table' | 'override';
    readonly targets: readonly { line: number; id: string; onfi: boolean; luns: number }[];
  } | null;
  /** `null` unless the chip is behind a serprog programmer. */
  readonly spi: {
    readonly programmer: string;
    readonly clockHz: number | null;
    readonly bytesPerSecond: number;
    readonly kind: 'nor' | 'nand';
    readonly id: string;
    readonly geometryFrom: 'sfdp' | 'parameter-page' | 'id-table' | 'override';
    readonly writeProtected: boolean;
  } | null;
}

const SPEED_TEST_MS = 200;
const SPEED_TEST_PAGES = 512;

/** Identifies a chip, times the link to it and lists its bad blocks. It writes nothing. */
export async function probeChip(device: DeviceSpec, options: ProbeOptions = {}): Promise<ProbeReport> {
  return typeof device === 'string' ? using(await openChip(device, options, true), examine) : examine(device);
}

async function examine(flash: Flash): Promise<ProbeReport> {
  const bridge = flash instanceof OnfiFlash ? await examineBridge(flash) : null;
  const spi =
    flash instanceof SpiFlash && flash.bus instanceof SerprogBus ? await examineProgrammer(flash) : null;
  const { marked, remembered } = await findBadBlocks(flash);
  return {
    name: flash.traits?.name ?? null,
    geometry: plainGeometry(flash.geometry),
    eccBits: flash.traits?.eccBits ?? null,
    badBlocks: [...new Set([...marked, ...remembered])].sort((a, b) => a - b),
    bridge,
    spi,
  };
}

async function examineBridge(flash: SerialFlash): Promise<ProbeReport['bridge']> {
  const { bus, discovery } = flash;
  return {
    board: bus.board.name,
    bytesPerSecond: await measureReads(flash),
    requestsResent: bus.statistics.requestsResent,
    geometryFrom: discovery.source,
    targets: discovery.targets.map(({ target, id, onfi, organisation }) => ({
      line: target,
      id: hex(...id),
      onfi,
      luns: organisation.luns,
    })),
  };
}

async function examineProgrammer(flash: SerprogFlash): Promise<ProbeReport['spi']> {
  const { name, clockHz = null } = flash.bus.programmer;
  const { kind, id, source, writeProtected } = flash.discovery;
  const bytesPerSecond = await measureReads(flash);
  return {
    programmer: name,
    clockHz,
    bytesPerSecond,
    kind,
    id: hex(...id),
    geometryFrom: source,
    writeProtected,
  };
}

/** Reads ever more pages at once, until that takes long enough to time. */
async function measureReads(flash: Flash): Promise<number> {
  const { geometry } = flash;
  const size = rawPageSize(geometry);
  for (let pages = 2; ; pages *= 4) {
    const start = performance.now();
    const inRun = Math.min(pages, 2 ** Math.floor(Math.log2(geometry.pagesPerBlock)));
    const read = (): Promise<void> =>
      flash.read(wholePages(geometry, 0, 0, inRun), new Uint8Array(inRun * size));
    await Promise.all(Array.from({ length: pages / inRun }, read));
    const ms = performance.now() - start;
    if (ms >= SPEED_TEST_MS || pages >= SPEED_TEST_PAGES) return Math.round((pages * size * 1000) / ms);
  }
}
