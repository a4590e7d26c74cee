import type { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { hasCode } from '../../../hal/errors.js';
import { openBootReader } from '../../boot/open.js';
import { Monitor } from '../../media/monitor.js';
import { check } from '../../volume/check/check.js';
import { type FormatOptions, format } from '../../volume/format.js';
import { mount } from '../../volume/mount.js';
import type { VolumeOptions } from '../../volume/mounted.js';
import type { Volume } from '../../volume/volume.js';
import type { BootWork } from './boot-work.js';
import { Breach, difference, type ModelState, readTree, type Step, withoutChangeTimes } from './model.js';
import type { Operation } from './operations.js';

export type Outcome = 'done' | 'refused' | 'false alarm' | 'cut';

/** So small that wear is levelled within a few dozen erases. */
const WEAR_SPREAD = 2;

/** Runs operations on a chip, and holds the volume to the model across cuts and mounts. */
export class Session {
  readonly flash: SimulatedFlash;
  monitor = new Monitor();
  volume?: Volume;
  /** What the volume holds now. */
  state?: ModelState;
  /** In seconds. */
  now = 1_000_000_000;
  readonly #wearSpread: number;
  /** What a mount may find: every state since the last sync. */
  #allowed: Step[];
  readonly #readBoot: BootWork['read'];

  constructor(
    flash: SimulatedFlash,
    readBoot: BootWork['read'],
    state?: ModelState,
    wearSpread: number = WEAR_SPREAD,
  ) {
    this.#wearSpread = wearSpread;
    this.#readBoot = readBoot;
    this.flash = flash;
    this.state = state;
    this.#allowed = [{ state }];
  }

  get options(): VolumeOptions {
    return { clock: () => this.now * 1000, wearSpread: this.#wearSpread, monitor: this.monitor };
  }

  /** After a cut in a format's first write, each look at the chip may find the old volume or none. */
  get mayLackVolume(): boolean {
    return this.#allowed.some(({ state }) => !state);
  }

  /** Lets a mount find these states too. */
  allow(steps: readonly Step[]): void {
    this.#allowed.push(...steps);
  }

  /** From now on, no mount may find a state before the present one. */
  settle(): void {
    this.#allowed = [{ state: this.state }];
  }

  async perform(operation: Operation): Promise<Outcome> {
    const { steps } = operation;
    this.allow(steps);
    const badBlocks = (): number | undefined => this.volume?.mounted.store.medium.pool.badCount;
    const badBefore = badBlocks();
    try {
      await operation.run(this.volume as Volume, (options) => this.#format(options));
    } catch (error) {
      if (!this.flash.powered) return 'cut';
      const isAlarm = hasCode(error, 'EPOWERFAIL') && this.flash.powerFail.failing;
      // A block that fails takes its space with it, whatever was said to be free before.
      const mustFit =
        operation.mustFit === true ||
        (operation.mustFit === 'if no block fails' && badBlocks() === badBefore);
      const { needs } = operation;
      const isUnheld =
        needs && hasCode(error, 'ENOTSUP') && !this.volume?.mounted.store.tree.rules.holds.includes(needs);
      if (!isAlarm && !isUnheld && (mustFit || !hasCode(error, 'ENOSPC', 'EXDEV'))) throw error;
      this.flash.powerOn();
      await this.#afterError(operation, isAlarm);
      return isAlarm ? 'false alarm' : 'refused';
    }
    if (operation.endsInAnyStep && !this.flash.powered) return 'cut';
    this.state = operation.endsInAnyStep ? await this.#reached(steps) : (steps.at(-1)?.state ?? this.state);
    // A torn page may read either way until a mount has written, and so settled it.
    if (operation.syncs && this.volume?.mounted.store.hasWritten) this.settle();
    return this.flash.powered ? 'done' : 'cut';
  }

  /** Closes the volume, as one more operation. */
  close(): Promise<Outcome> {
    return this.perform({
      name: 'close',
      steps: [],
      syncs: true,
      mustFit: true,
      run: (volume) => volume.close(),
    });
  }

  /** Mounts from the chip's bytes alone, and checks what is there. */
  async recover(): Promise<void> {
    this.flash.powerOn();
    this.monitor = new Monitor();
    const { volume, found } = await this.#look({});
    this.volume = volume;
    this.state = found;
    this.#allowed.push({ state: found });
  }

  /** Finds out, without writing, what another writer has left. */
  async adopt(): Promise<void> {
    this.flash.powerOn();
    const { volume, found } = await this.#look({ readOnly: true });
    await volume?.close();
    this.state = withoutChangeTimes({ state: found }).state;
    this.settle();
  }

  /**
   * What cuts and failed blocks leave is normal on flash, so `check` must find no damage. But a torn
   * checkpoint may pass at one mount and fade later, which leaves the volume with only one.
   */
  async audit(tears: boolean): Promise<void> {
    const { findings } = await check(this.flash.clone());
    const damage = findings.find(
      ({ kind, severity }) => severity !== 'note' && !(tears && kind === 'damaged-checkpoint'),
    );
    if (damage) throw new Breach(`check finds damage: ${damage.message}`);
  }

  /** Checks what a read-only mount and a bootloader's reader find, neither of which may write. */
  async inspect(): Promise<void> {
    const { flash } = this;
    flash.powerOn();
    const before = flash.counts;
    const { volume, found } = await this.#look({ readOnly: true });
    await volume?.close();
    if (found && !this.mayLackVolume) {
      const boot = await this.#readBoot(await openBootReader(flash));
      if (
        !this.#allowed.some(({ state }) => state?.boot.every((value, index) => value.equals(boot[index])))
      ) {
        throw new Breach('a bootloader finds a boot partition that was never written');
      }
    }
    const { programs, erases } = flash.counts;
    if (programs > before.programs || erases > before.erases)
      throw new Breach('a read-only mount wrote to the chip');
  }

  async #format(options: FormatOptions): Promise<Volume> {
    this.monitor = new Monitor();
    this.volume = await format(this.flash, { ...this.options, ...options });
    return this.volume;
  }

  async #reached(steps: readonly Step[]): Promise<ModelState> {
    const found = { ...(this.state as ModelState), boot: await this.#readBoot((this.volume as Volume).boot) };
    expectOneOf(steps, found);
    return found;
  }

  async #look(options: VolumeOptions): Promise<{ volume?: Volume; found?: ModelState }> {
    const volume = await mount(this.flash, { ...this.options, ...options }).catch((error: unknown) => {
      if (!hasCode(error, 'ENOVOLUME')) throw error;
      return undefined;
    });
    const found = volume && (await this.#read(volume));
    expectOneOf(this.#allowed, found);
    return { volume, found };
  }

  /** A call that was refused has had none of its effect, or some. The mount goes on from there. */
  async #afterError({ name, steps }: Operation, isAlarm: boolean): Promise<void> {
    if (name === 'format') return this.recover();
    const found = await this.#read(this.volume as Volume);
    const possible = [{ state: this.state }, ...(isAlarm ? steps : steps.slice(0, -1))];
    expectOneOf(possible, found);
    this.state = found;
    this.#allowed.push({ state: found });
  }

  async #read(volume: Volume): Promise<ModelState> {
    return { tree: await readTree(volume), boot: await this.#readBoot(volume.boot) };
  }
}

function expectOneOf(steps: readonly Step[], found: ModelState | undefined): void {
  if (steps.findLast((step) => difference(step, found) === undefined)) return;
  const [oldest, newest] = [steps[0], steps[steps.length - 1]].map((step) => difference(step, found));
  throw new Breach(
    `the volume is in none of ${steps.length} allowed states: at the first, ${oldest}; at the last, ${newest}`,
  );
}
