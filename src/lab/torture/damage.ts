import type { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { hasCode } from '../../../hal/errors.js';
import type { Random } from '../../../hal/random.js';
import { openBootReader } from '../../boot/open.js';
import { isDraft } from '../../logfs/names.js';
import { fileOf, pathOf } from '../../logfs/nodes.js';
import type { Extent } from '../../logfs/segments.js';
import type { Block } from '../../media/block.js';
import { layoutOf } from '../../media/layouts.js';
import { mount } from '../../volume/mount.js';
import type { BootWork } from './boot-work.js';
import { Breach } from './model.js';
import type { Session } from './session.js';

const RUINOUS_FLIPS = 40;

/** Flips bits in live data. */
export class Damage {
  readonly #session: Session;
  readonly #random: Random;
  /** For each block that has flips, its erases at the time. More flips there would be beyond any promise. */
  readonly #flipped = new Map<number, number>();

  constructor(session: Session, random: Random) {
    this.#session = session;
    this.#random = random;
  }

  /** Flips as many bits in one step as the code corrects, and reads the file so that the volume notices. */
  async weaken(): Promise<void> {
    const { volume, flash } = this.#session;
    const target = this.#target();
    if (!volume || !target) return;
    const { block, page, extent } = target;
    this.#flipped.set(block, flash.eraseCounts[block]);
    const { eccBits } = await volume.info();
    for (let bit = 0; bit < eccBits; bit++) flash.flipBit(block, page, bit * 7, this.#random.below(8));
    await volume.readFile(pathOf(fileOf(extent)));
  }

  /** On a copy of a closed volume: a damaged page gives errors that name files, and never wrong bytes. */
  async check(): Promise<void> {
    const { state, flash: original } = this.#session;
    const target = this.#target();
    if (!target || !state) return;
    const flash = original.clone();
    this.#ruin(
      flash,
      target.block,
      target.page,
      Math.min(RUINOUS_FLIPS, layoutOf(flash.geometry).noticedFlips),
    );
    const volume = await mount(flash, { readOnly: true });
    for (const [path, { content, identity }] of state.tree) {
      if (!content) continue;
      const names = [...state.tree].flatMap(([name, node]) => (node.identity === identity ? name : []));
      const found = await volume.readFile(path).catch((error: Error) => {
        if (hasCode(error, 'EIO') && names.some((name) => error.message.includes(name))) return content;
        throw error;
      });
      if (!found.equals(content)) throw new Breach(`damaged data was returned as good: ${path}`);
    }
  }

  /** On a copy of a mounted volume: the confirmed release boots although block 0 is lost. */
  async checkEnvironment(work: BootWork): Promise<void> {
    const { volume, mayLackVolume, flash: original } = this.#session;
    const block = volume?.boot.map()[0].block ?? undefined;
    if (block === undefined || mayLackVolume || !work.checkWithoutFirst) return;
    const flash = original.clone();
    this.#ruin(flash, block, 0, RUINOUS_FLIPS);
    await work.checkWithoutFirst(await openBootReader(flash));
  }

  #ruin(flash: SimulatedFlash, block: number, page: number, flips: number): void {
    for (let flip = 0; flip < flips; flip++)
      flash.flipBit(block, page, 255 - flip * 3, this.#random.below(8));
  }

  #target(): { block: number; page: number; extent: Extent } | undefined {
    const { volume, flash } = this.#session;
    const { eraseCounts } = flash;
    const isSound = ({ kind, physical }: Block): boolean =>
      kind === 'data' && this.#flipped.get(physical) !== eraseCounts[physical];
    const extents = [...(volume?.mounted.store.log.segments.all() ?? [])]
      .flatMap((segment) => (segment.block && isSound(segment.block) ? [...segment.extents] : []))
      .filter((extent) => !fileOf(extent).removed && !isDraft(fileOf(extent)));
    if (extents.length === 0) return undefined;
    const extent = this.#random.pick(extents);
    // On nor this is only near the extent, since headers and checksums lie among the data.
    return {
      block: (extent.segment.block as Block).physical,
      page: Math.floor(extent.at / flash.geometry.pageSize),
      extent,
    };
  }
}
