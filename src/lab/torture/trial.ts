import { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import type { Chip } from '../../../hal/chips.js';
import { Random } from '../../../hal/random.js';
import { layoutOf } from '../../media/layouts.js';
import { Damage } from './damage.js';
import type { Operation } from './operations.js';
import { Orphanage } from './orphan.js';
import { OutsideReader } from './outside-reader.js';
import { Predecessor } from './predecessor.js';
import { type Outcome, Session } from './session.js';
import { type Phase, Striker } from './striker.js';
import { Workload } from './workload.js';

/** How the chips of a campaign live. Any of these go together. */
export interface TrialStyle {
  readonly torn: boolean;
  /** Each mount makes a call or two, and most are closed. */
  readonly shortMounts?: boolean;
  /** The chip has hundreds of blocks, and the volume thousands of files. */
  readonly manyFiles?: boolean;
  /** One volume takes hundreds of cuts, in seasons of usual, long and short mounts and of crash loops. */
  readonly longLives?: boolean;
  /** The URL of an earlier release's main module, which formats and writes each chip first. */
  readonly predecessor?: string;
  /**
   * A program that is given the chip after each cut, and must see what a read-only mount sees:
   * boards/file-reader/example/tree.c, built for the chip's layout.
   */
  readonly reader?: string;
}

/** One chip's life. The same plan gives the same run. */
export interface TrialPlan extends TrialStyle {
  readonly chip: Chip;
  readonly seed: number;
  readonly cuts: number;
}

export interface TrialResult {
  readonly seed: number;
  readonly cuts: number;
  readonly torn: number;
  readonly falseAlarms: number;
  readonly operations: number;
  /** The times that the reader agreed with a mount. */
  readonly compared: number;
  readonly phases: Readonly<Record<Phase, number>>;
  /** What went wrong. A trial ends at its first failure. */
  readonly failure?: string;
}

/** How mounts go, for a while. In a `crash loop` each is cut within its first few operations. */
type Season = 'usual' | 'long' | 'short' | 'crash loop';

const SEASONS: readonly Season[] = ['usual', 'usual', 'usual', 'short', 'short', 'crash loop', 'crash loop'];
/** In mounts. */
const LONGEST_SEASON = 30;
/** The chance that a season is one long mount instead. */
const LONG_CHANCE = 0.1;
/** The share of an old or crowded volume's cuts that come before any format may end it. */
const UNFORMATTED_SHARE = 0.9;
/** The chances that a mount is preceded by a read-only one, and by a `check`. */
const INSPECTION_CHANCE = 0.2;
const AUDIT_CHANCE = 0.03;
/** The chance that a mount is followed by a boot without block 0. */
const LOST_ENVIRONMENT_CHANCE = 0.1;
const FILLING_OPERATIONS = 25;
/** Of the trials of short mounts. The others have the free blocks that planning ahead needs. */
const FULL_SHARE = 0.25;
/** With the small one, wear is levelled all the time and the anchors often rest. */
const BRIEF_WEAR_SPREADS = [2, 48];

export async function runTrial(plan: TrialPlan, trace?: (line: string) => void): Promise<TrialResult> {
  const trial = new Trial(plan, trace);
  const failure = await trial.run().then(
    () => undefined,
    (error: Error) => {
      trace?.(error.stack ?? error.message);
      return `${error.message} (after cut ${trial.striker.cuts}, at "${trial.doing}")`;
    },
  );
  await trial.reader?.close();
  const { cuts, torn, falseAlarms, phases } = trial.striker;
  const { operations, reader } = trial;
  return {
    seed: plan.seed,
    cuts,
    torn,
    falseAlarms,
    operations,
    compared: reader?.agreed ?? 0,
    phases,
    failure,
  };
}

class Trial {
  readonly striker: Striker;
  readonly reader?: OutsideReader;
  operations = 0;
  doing = '';
  readonly #plan: TrialPlan;
  readonly #random: Random;
  readonly #session: Session;
  readonly #workload: Workload;
  readonly #trace?: (line: string) => void;
  readonly #orphanage: Orphanage;
  readonly #damage: Damage;
  #season: { kind: Season; mountsLeft: number } = { kind: 'usual', mountsLeft: 0 };

  constructor(plan: TrialPlan, trace?: (line: string) => void) {
    const { chip, seed, torn } = plan;
    const random = new Random(seed);
    const flash = new SimulatedFlash(chip, {
      seed,
      badBlocks: random.chance(0.3) ? [random.pick([0, random.below(chip.geometry.blocks)])] : [],
      allowTornReuse: !layoutOf(chip.geometry).knowsTornPages,
      volatileCache: torn && random.chance(0.15),
    });
    const wearSpread = plan.shortMounts || plan.longLives ? random.pick(BRIEF_WEAR_SPREADS) : undefined;
    this.#plan = plan;
    this.reader = plan.reader === undefined ? undefined : new OutsideReader(plan.reader, chip);
    this.#random = random;
    this.#trace = trace;
    this.#workload = new Workload(random, flash, plan.manyFiles);
    this.#session = new Session(flash, this.#workload.boot.read, undefined, wearSpread);
    this.#damage = new Damage(this.#session, random);
    this.#orphanage = new Orphanage(this.#session, random);
    this.striker = new Striker(flash, random, {
      tears: torn,
      failuresWithin: plan.longLives ? plan.cuts : 0,
      hasReleases: this.#workload.boot.hasReleases ?? false,
    });
  }

  async run(): Promise<void> {
    const session = this.#session;
    const { cuts, longLives, manyFiles } = this.#plan;
    await this.#begin();
    for (let ambush: Phase | undefined; this.striker.cuts < cuts; ) {
      this.#workload.formats = !(longLives || manyFiles) || this.striker.cuts >= cuts * UNFORMATTED_SHARE;
      const season = this.#nextSeason();
      if (season === 'short' || season === 'crash loop') await this.#wakeAndSleep(season);
      else await this.#workUntilCutOrClosed(season, ambush);
      this.striker.disarm();
      this.#orphanage.forget();
      ambush = this.striker.chooseAmbush();
      await this.#remount();
      if (ambush === 'scrub') await this.#damage.weaken();
    }
    if (!session.volume) return;
    // Whatever it has been through, the volume can still be written, closed and read.
    await this.#perform({
      name: 'sweep',
      steps: [],
      syncs: true,
      mustFit: true,
      run: (volume) => volume.sweep(),
    });
    await session.close();
    await session.inspect();
    await this.#compare();
    this.#note('damage');
    await this.#damage.check();
  }

  /** On a copy, so that a seed gives the same trial with a reader and without. */
  async #compare(): Promise<void> {
    if (!this.reader) return;
    const flash = this.#session.flash.clone();
    flash.powerOn();
    await this.reader.compare(flash);
  }

  /** The first cut finds a volume that is full already, but for most trials of short mounts. */
  async #begin(): Promise<void> {
    const { predecessor, shortMounts, torn } = this.#plan;
    if (predecessor !== undefined) {
      const writer = new Predecessor(await import(predecessor), this.#session, this.#workload, this.#random);
      await writer.write(torn, (doing) => this.#note(doing));
      return this.#remount();
    }
    await this.#perform(this.#workload.format(this.#session.now));
    if (shortMounts && !this.#random.chance(FULL_SHARE)) return;
    for (let count = 0; count < FILLING_OPERATIONS; count++) await this.#perform(await this.#nextOperation());
  }

  #nextSeason(): Season {
    const random = this.#random;
    if (this.#plan.shortMounts) return 'short';
    if (!this.#plan.longLives) return 'usual';
    if (this.#season.mountsLeft === 0) {
      if (random.chance(LONG_CHANCE)) return 'long';
      this.#season = { kind: random.pick(SEASONS), mountsLeft: random.between(1, LONGEST_SEASON) };
    }
    this.#season.mountsLeft--;
    return this.#season.kind;
  }

  async #remount(): Promise<void> {
    const session = this.#session;
    this.#note('mount');
    await this.#compare();
    if (this.#random.chance(INSPECTION_CHANCE)) await session.inspect();
    await session.recover();
    if (session.volume && this.#random.chance(AUDIT_CHANCE) && !session.mayLackVolume)
      await session.audit(this.#plan.torn);
    if (this.#random.chance(LOST_ENVIRONMENT_CHANCE))
      await this.#damage.checkEnvironment(this.#workload.boot);
  }

  /** A format, where a cut has left no volume. */
  async #nextOperation(wanted?: Phase | 'brief'): Promise<Operation> {
    const { volume, state, now } = this.#session;
    if (!volume || !state) return this.#workload.format(now);
    const { bfree, bsize } = await volume.statfs();
    return wanted === 'brief'
      ? this.#workload.nextBrief(state, now, bfree * bsize)
      : this.#workload.next(state, now, bfree * bsize, wanted);
  }

  async #workUntilCutOrClosed(season: 'usual' | 'long', ambush?: Phase): Promise<void> {
    const session = this.#session;
    const activities = (): readonly Phase[] => session.monitor.activities;
    if (season === 'long') this.striker.armForLong(activities);
    else this.striker.arm(ambush, activities);
    do {
      session.now += this.#random.below(2);
      if (season === 'usual' && session.volume && this.#random.chance(0.01)) {
        this.#note('close');
        if ((await session.close()) !== 'false alarm') return;
      }
    } while ((await this.#perform(await this.#nextOperation(ambush))) !== 'cut');
  }

  /** A call or two, and a close. After a false alarm in the close, the mount goes on. */
  async #wakeAndSleep(season: 'short' | 'crash loop'): Promise<void> {
    const session = this.#session;
    const activities = (): readonly Phase[] => session.monitor.activities;
    if (season === 'short') this.striker.armBriefly(activities);
    else this.striker.armAtOnce(activities);
    do {
      for (let calls = this.#random.between(1, 2); calls > 0 || !session.volume; calls--) {
        session.now++;
        if ((await this.#perform(await this.#nextOperation('brief'))) === 'cut') return;
      }
      this.#note('close');
    } while ((await session.close()) === 'false alarm');
  }

  async #perform(operation: Operation): Promise<Outcome> {
    await this.#orphanage.before(operation);
    this.#note(operation.name);
    this.operations++;
    const outcome = await this.#session.perform(operation);
    if (outcome !== 'done') this.#trace?.(`  ${outcome}`);
    await this.#orphanage.after(operation, outcome);
    return outcome;
  }

  #note(doing: string): void {
    this.doing = doing.length > 60 ? `${doing.slice(0, 30)}...${doing.slice(-27)}` : doing;
    this.#trace?.(this.doing);
  }
}
