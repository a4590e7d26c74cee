import { hasCode } from '../../../hal/errors.js';
import type { BootPartition } from '../../boot/partition.js';
import type { BootLoadOptions, BootReader } from '../../boot/reader.js';
import type { BootSupplies, BootWork } from './boot-work.js';
import { Breach, type ModelState } from './model.js';
import type { Operation } from './operations.js';
import { isOfReleases, type Phase, RELEASE_PHASES } from './striker.js';

/** Two releases of two images, the marks and both environments, and one block more. */
const BOOT_BLOCKS = 8;
const TREE_BYTES = 24;
const NONE: Buffer = Buffer.alloc(0);

/** What is known of the trial that was last staged. A torn mark may count or not, so this is no exact state. */
interface KnownTrial {
  /** A device tree, and then a kernel. */
  readonly release: Buffer;
  startsLeft: number;
  hasFallenBack: boolean;
  /** A confirm of it has begun, and a cut may have left that undecided. */
  mayBeKept: boolean;
}

/** Releases of a kernel and a device tree. The values are the confirmed release and the previous one. */
export class ReleaseWork implements BootWork {
  readonly hasReleases = true;
  readonly #supplies: BootSupplies;
  /** More than one only while a stage that was cut short may or may not have counted. */
  #trials: KnownTrial[] = [];
  #seemsOpen = false;
  /** What a reader may find confirmed without block 0. More than one only after a change that was cut short. */
  #mirrored: Buffer[] = [NONE];

  constructor(supplies: BootSupplies) {
    this.#supplies = supplies;
  }

  initial(): ReturnType<BootWork['initial']> {
    return { options: { bootSize: BOOT_BLOCKS * this.#supplies.blockSize }, values: [NONE, NONE] };
  }

  next(state: ModelState, wanted?: Phase): Operation {
    const { random } = this.#supplies;
    if (!isOfReleases(wanted) && random.chance(0.15)) return this.#setVariable(state);
    const phase = isOfReleases(wanted) ? wanted : random.pick(RELEASE_PHASES);
    if (phase === 'rollback' && state.boot[1].length > 0) return this.#rollback(state);
    if (phase === 'stage' || (!this.#seemsOpen && random.chance(0.9))) return this.#stage(state);
    if (phase === 'revert') return this.#revert(state);
    return this.#start(state, phase !== 'attempt');
  }

  readonly read = async (boot: BootReader): Promise<Buffer[]> => {
    const { state, confirmed, previous } = await boot.status();
    this.#seemsOpen = state === 'staged' || state === 'trying';
    await this.#findTrial(boot);
    const current = confirmed.length > 0 ? await loadRelease(boot, {}) : NONE;
    if (!this.#mirrored.some((release) => release.equals(current))) this.#mirrored.push(current);
    return [current, previous ? await loadRelease(boot, { previous: true }) : NONE];
  };

  async checkWithoutFirst(boot: BootReader): Promise<void> {
    // A partition that has never had a release may have no second copy yet.
    if (this.#mirrored.includes(NONE)) return;
    const found = await loadConfirmed(boot);
    if (!this.#mirrored.some((release) => release.equals(found)))
      throw new Breach('without block 0, a bootloader does not find the confirmed release');
  }

  /** Rewrites both environments, and must leave the releases and a trial's tries as they are. */
  #setVariable(state: ModelState): Operation {
    const value = String(this.#supplies.random.next());
    return operation('boot env', state, [], async (boot) => {
      await boot.setEnv({ value });
      if ((await boot.env()).value !== value) throw new Breach('a variable that was set is not there');
      this.#mirrored = [state.boot[0]];
    });
  }

  #stage(state: ModelState): Operation {
    const { random, bytes, blockSize } = this.#supplies;
    const [confirmed] = state.boot;
    const sharesTree = confirmed.length > 0 && random.chance(0.3);
    const tree = sharesTree ? confirmed.subarray(0, TREE_BYTES) : random.bytes(TREE_BYTES);
    const kernel = Buffer.concat([random.bytes(8), bytes(random.below(blockSize - 8))]);
    const tries = random.pick([1, 3]);
    const trial = {
      release: Buffer.concat([tree, kernel]),
      startsLeft: tries,
      hasFallenBack: false,
      mayBeKept: false,
    };
    return operation('boot stage', state, [[confirmed, NONE]], async (boot) => {
      this.#trials.push(trial);
      await boot.stage(sharesTree ? { kernel } : { kernel, tree }, tries < 3 ? { tries: 1 } : {});
      this.#trials = [trial];
      this.#mirrored = [confirmed];
      this.#seemsOpen = true;
    });
  }

  /** A bootloader's attempt, and perhaps the confirm of the system that it then boots. */
  #start(state: ModelState, confirms: boolean): Operation {
    const [confirmed] = state.boot;
    const outcomes = confirms ? this.#trials.map(({ release }) => [release, confirmed]) : [];
    return operation(confirms ? 'boot confirm' : 'boot attempt', state, outcomes, async (boot) => {
      const { release, unrecorded } = await boot.attempt();
      const trial = await this.#findTrial(boot);
      if (release === 'trial' && (!trial || trial.hasFallenBack || trial.startsLeft-- === 0)) {
        throw new Breach('a trial started that had failed, or had no tries left');
      }
      if (release === 'confirmed' && trial && (await boot.status()).state === 'failed')
        trial.hasFallenBack = true;
      this.#seemsOpen = release === 'trial' && !confirms;
      if (!confirms || unrecorded) return;
      if (trial && release === 'trial') {
        trial.mayBeKept = true;
        this.#mirrored.push(trial.release);
      }
      const isRefused = await boot.confirm().then(
        () => false,
        (error: unknown) => (hasCode(error, 'EPERM') ? true : Promise.reject(error)),
      );
      const kept = await loadConfirmed(boot);
      if (this.#trials.some((known) => !known.mayBeKept && known.release.equals(kept))) {
        throw new Breach('a confirm kept a trial that had not started');
      }
      if (release === 'trial' && !isRefused && !trial?.release.equals(kept)) {
        throw new Breach('a confirm did not keep the trial that had started');
      }
      if (!isRefused) this.#mirrored = [kept];
    });
  }

  #revert(state: ModelState): Operation {
    return operation('boot revert', state, [], async (boot) => {
      await boot.revert();
      this.#seemsOpen = false;
      if ((await boot.status()).trial) throw new Breach('a trial outlived its revert');
    });
  }

  #rollback(state: ModelState): Operation {
    return operation('boot rollback', state, [state.boot.toReversed()], async (boot) => {
      this.#mirrored.push(state.boot[1]);
      await boot.rollback();
      this.#mirrored = [state.boot[1]];
      this.#seemsOpen = false;
    });
  }

  async #findTrial(boot: BootReader): Promise<KnownTrial | undefined> {
    const release = await loadRelease(boot, { trial: true }).catch(unlessAbsent);
    const trial = release && this.#trials.find((known) => known.release.equals(release));
    if (release && !trial) throw new Breach('the trial is not a release that was staged');
    return trial;
  }
}

function operation(
  name: string,
  state: ModelState,
  outcomes: readonly Buffer[][],
  run: (boot: BootPartition) => Promise<void>,
): Operation {
  const steps = [state.boot, ...outcomes].map((boot) => ({ state: { ...state, boot } }));
  return { name, steps, endsInAnyStep: true, isNew: true, mustFit: true, run: (volume) => run(volume.boot) };
}

async function loadRelease(boot: BootReader, options: BootLoadOptions): Promise<Buffer> {
  return Buffer.concat([await boot.load('tree', options), await boot.load('kernel', options)]);
}

async function loadConfirmed(boot: BootReader): Promise<Buffer> {
  return (await loadRelease(boot, {}).catch(unlessAbsent)) ?? NONE;
}

function unlessAbsent(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT')) throw error;
  return undefined;
}
