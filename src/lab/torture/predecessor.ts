import type { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { hasCode } from '../../../hal/errors.js';
import type { Random } from '../../../hal/random.js';
import type { format } from '../../volume/format.js';
import type { mount } from '../../volume/mount.js';
import type { Volume } from '../../volume/volume.js';
import { withoutChangeTimes } from './model.js';
import type { Operation } from './operations.js';
import type { Session } from './session.js';
import type { Workload } from './workload.js';

/** The main module of an earlier logfs. Only calls that release 0.1.0 has are made through it. */
export interface EarlierRelease {
  readonly format: typeof format;
  readonly mount: typeof mount;
}

const MOST_MOUNTS = 4;
const MOST_CALLS = 40;
/** A mount is cut within so many blocks' worth of operations, unless it is closed first. */
const MOST_BLOCKS = 12;

/** Has an earlier release write a chip, for a few mounts that end in a close or a cut. */
export class Predecessor {
  readonly #release: EarlierRelease;
  readonly #session: Session;
  readonly #workload: Workload;
  readonly #random: Random;

  constructor(release: EarlierRelease, session: Session, workload: Workload, random: Random) {
    this.#release = release;
    this.#session = session;
    this.#workload = workload;
    this.#random = random;
  }

  /** Only the last cut can tear, since between the others this release must find what that one will. */
  async write(tears: boolean, note: (doing: string) => void): Promise<void> {
    const session = this.#session;
    const { flash } = session;
    let volume = (await this.#perform(this.#workload.format(session.now), undefined, note)) as Volume;
    for (let left = this.#random.below(MOST_MOUNTS); ; left--) {
      const operations = this.#random.between(1, MOST_BLOCKS * flash.geometry.pagesPerBlock);
      flash.faults.cutAt(operations, tears && left === 0 ? 'during' : 'after');
      await this.#work(volume, note).catch((error: unknown) => expectCutOrRefusal(flash, error));
      flash.cutPower();
      if (left === 0) return;
      note('mount by the earlier release');
      await session.adopt();
      flash.powerOn();
      volume = await this.#release.mount(flash, session.options);
    }
  }

  async #work(volume: Volume, note: (doing: string) => void): Promise<void> {
    const session = this.#session;
    for (let calls = this.#random.between(1, MOST_CALLS); calls > 0 && session.state; calls--) {
      session.now += this.#random.below(2);
      const { bfree, bsize } = await volume.statfs();
      await this.#perform(
        this.#workload.nextOfFirstRelease(session.state, session.now, bfree * bsize),
        volume,
        note,
      );
    }
    await volume.close();
    session.settle();
  }

  async #perform(
    operation: Operation,
    volume: Volume | undefined,
    note: (doing: string) => void,
  ): Promise<unknown> {
    const session = this.#session;
    note(`${operation.name}, by the earlier release`);
    const steps = operation.steps.map(withoutChangeTimes);
    session.allow(steps);
    const result = await operation.run(volume as Volume, (options) =>
      this.#release.format(session.flash, { ...session.options, ...options }),
    );
    session.state = steps.at(-1)?.state ?? session.state;
    if (operation.syncs) session.settle();
    return result;
  }
}

function expectCutOrRefusal(flash: SimulatedFlash, error: unknown): void {
  if (flash.powered && !hasCode(error, 'ENOSPC', 'EXDEV')) throw error;
}
