import { inspect } from 'node:util';
import { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { resolveChip } from '../../../hal/chips.js';
import { layoutOf } from '../../media/layouts.js';
import { format } from '../../volume/format.js';
import { type MountOptions, mount } from '../../volume/mount.js';
import { type Cut, nameOf } from './cut.js';
import type { CutOptions } from './options.js';
import { runToCut } from './run.js';
import { describe, type Step } from './steps.js';

export interface CutFailure {
  /** All of the rest in one line, for a person. */
  readonly message: string;
  /** What `verify` threw, or the mount before it. */
  readonly error: unknown;
  /** As the option `replay`, it makes this cut alone. */
  readonly replay: string;
  /** The call that was under way, such as `rename('/a', '/b')`. There is none once the work has ended. */
  readonly call: string | undefined;
  /** Where the work made that call, as `FILE:LINE:COLUMN`, if the stack shows it. */
  readonly place: string | undefined;
}

/** The volume's clock stands still, so that a replay programs the very same bytes. */
const NOW: number = Date.UTC(2025, 0, 1);

/** The user's code, and the chip as `prepare` left it. */
export class Subject {
  readonly #options: CutOptions;
  readonly #mounting: MountOptions;
  readonly #before: SimulatedFlash;

  private constructor(options: CutOptions, mounting: MountOptions, before: SimulatedFlash) {
    this.#options = options;
    this.#mounting = mounting;
    this.#before = before;
  }

  static async prepare(options: CutOptions): Promise<Subject> {
    const chip = resolveChip(options.chip);
    const { clock = () => NOW, owner, wearSpread, firstBlock } = options.format ?? {};
    const flash = new SimulatedFlash(chip, { allowTornReuse: !layoutOf(chip.geometry).knowsTornPages });
    const volume = await format(flash, { ...options.format, clock });
    await options.prepare?.(volume);
    await volume.close();
    return new Subject(options, { clock, owner, wearSpread, firstBlock }, flash);
  }

  async run(cut: Cut): Promise<{ flash: SimulatedFlash; steps: Step[] }> {
    const flash = this.#before.clone({ seed: cut.operation });
    const steps = await runToCut(flash, await mount(flash, this.#mounting), this.#options.work, cut);
    return { flash, steps };
  }

  async judge(stopped: SimulatedFlash, cut: Cut, step?: Step): Promise<CutFailure | undefined> {
    // A copy, which work that was left behind cannot reach.
    const flash = stopped.clone();
    flash.powerOn();
    let stage = 'the mount';
    try {
      const volume = await mount(flash, this.#mounting);
      stage = 'verify';
      if ((await this.#options.verify(volume)) === false) throw new Error('it gave false');
      return undefined;
    } catch (error) {
      const when = step ? `${cut.torn ? 'during' : 'before'} ${describe(step)}` : 'once the work had ended';
      const [why] = (error instanceof Error ? error.message : inspect(error)).split('\n');
      const replay = nameOf(cut);
      const message = `${stage} failed after a cut ${when}: ${why} (replay: '${replay}')`;
      return { message, error, replay, call: step?.call?.text, place: step?.call?.place };
    }
  }
}
