import type { CutMoment, Operation, SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import type { Geometry } from '../../../hal/geometry.js';
import type { Random } from '../../../hal/random.js';
import { layoutOf } from '../../media/layouts.js';
import type { Activity } from '../../media/monitor.js';
import { logKindOf } from '../../volume/layouts.js';

export const RELEASE_PHASES = ['stage', 'attempt', 'confirm', 'revert', 'rollback'] as const;

/** What the volume was doing when the power went. `files` is the user's own calls. */
const PHASES = [
  'files',
  'boot',
  ...RELEASE_PHASES,
  'format',
  'recovery',
  'sweep',
  'checkpoint',
  'scavenge',
  'wear levelling',
  'scrub',
  'retirement',
] as const satisfies readonly ('files' | Activity)[];

export type Phase = (typeof PHASES)[number];

/** How many blocks are written between cuts. One is drawn for each mount, so that lives are short and long. */
const LIVES = [0.5, 2, 5, 12];
const LONG_LIFE = 100;
/** The same while a mount lies in wait for one phase, and then within that phase. */
const WAITING_LIFE = 25;
const AMBUSH_LIVES = [0.03, 0.2, 1];
/** Erases and the pages that open and end a block are where the risk is: they weigh a quarter of a block. */
const EDGE_SHARE = 1 / 4;
/** A format is long, and every life begins with a recovery, so these would take most of the cuts. */
const USUAL_WEIGHTS: Partial<Record<Phase, number>> = { format: 1 / 30, recovery: 1 / 4 };
const FORMAT_AMBUSH = 1 / 100;
/** These take few operations or much preparation, so more mounts wait for them. Each is to get 1% of the cuts. */
const EXTRA_AMBUSHES: readonly Phase[] = [
  'attempt',
  'attempt',
  'confirm',
  'revert',
  'rollback',
  'rollback',
  'retirement',
];
/** These may be over in a page or two. */
const BRIEF_PHASES: readonly Phase[] = ['retirement', 'checkpoint', 'sweep'];
const BRIEF_CHANCE = 0.1;
/** A trial has at most two retirements, so each is worth a cut even when no mount waits for it. */
const RETIREMENT_CHANCE = 0.05;
/** An attempt is one or two programs. */
const ATTEMPT_CHANCE = { awaited: 0.8, usual: 0.1 };
const MOST_CHANCE = 0.4;
/** Of a trial's tears. Other kinds seldom pass for a finished operation, and it takes several that do to mislead a mount. */
const FICKLE_SHARES = [0, 0.3, 0.9];
const FALSE_ALARM_SHARE = 0.1;
/**
 * A small, full volume has the reserve for so many failed blocks, and a large one of NAND for this share. A chip with
 * fewer blocks could not be formatted again.
 */
const FAILURES = { least: 2, share: 0.015, fewestBlocks: 25 };
/** The chance, for each block written, that one fails. */
const FAILURE_RATE = 1 / 400;

/** The most programs and erases that a short mount gets before its cut. One is drawn for each. */
const BRIEF_LIVES = [2, 6, 12, 12, 40];
const CRASH_LOOP_LIVES = [1, 3, 6];
/** In a short mount, the chance that an erase or a block's first page fails. */
const BRIEF_FAILURE_RATE = 1 / 300;

export interface StrikerOptions {
  readonly tears: boolean;
  /** Blocks begin to fail at random within so many cuts. */
  readonly failuresWithin: number;
  readonly hasReleases: boolean;
}

type Activities = () => readonly Phase[];

/** Decides when the power goes and when a block fails, and counts the cuts. */
export class Striker {
  cuts = 0;
  torn = 0;
  falseAlarms = 0;
  readonly phases: Record<Phase, number> = countsByPhase();
  readonly #flash: SimulatedFlash;
  readonly #random: Random;
  readonly #tears: boolean;
  readonly #fickleShare: number;
  readonly #targets: readonly Phase[];
  /** For each block that is still to fail, the cut after which it may. The earliest is last. */
  readonly #failures: number[];

  constructor(flash: SimulatedFlash, random: Random, { tears, failuresWithin, hasReleases }: StrikerOptions) {
    const length = failuresOn(flash.geometry);
    this.#flash = flash;
    this.#random = random;
    this.#tears = tears;
    this.#fickleShare = random.pick(FICKLE_SHARES);
    this.#failures = Array.from({ length }, () => random.below(failuresWithin)).sort((a, b) => b - a);
    this.#targets = [...phasesOf(flash.geometry), ...EXTRA_AMBUSHES].filter(
      (phase) => phase !== 'files' && (hasReleases || !isOfReleases(phase)),
    );
  }

  /** The phase that the next mount lies in wait for, if any. */
  chooseAmbush(): Phase | undefined {
    return this.#random.chance(0.6) ? this.#random.pick(this.#targets) : undefined;
  }

  /** For one mount. `activities` tells what it is busy with. */
  arm(ambush: Phase | undefined, activities: Activities): void {
    this.#arm(ambush ? WAITING_LIFE : this.#random.pick(LIVES), ambush, activities);
  }

  armForLong(activities: Activities): void {
    this.#arm(LONG_LIFE, undefined, activities);
  }

  /** For one short mount. Half of them are spared, so that the next finds a clean close. */
  armBriefly(activities: Activities): void {
    const random = this.#random;
    this.#armWithin(
      random.chance(0.5) ? Number.POSITIVE_INFINITY : random.between(1, random.pick(BRIEF_LIVES)),
      activities,
    );
  }

  armAtOnce(activities: Activities): void {
    this.#armWithin(this.#random.between(1, this.#random.pick(CRASH_LOOP_LIVES)), activities);
  }

  disarm(): void {
    this.#flash.faults.onOperation = undefined;
  }

  #arm(life: number, ambush: Phase | undefined, activities: Activities): void {
    const random = this.#random;
    const { faults, geometry } = this.#flash;
    const ambushLife = random.pick(AMBUSH_LIVES);
    // Only a block that fails with data in it takes work to retire.
    let wantsFailure = ambush === 'retirement';
    faults.onOperation = (operation): void => {
      const phases = activities();
      const share = this.#isEdge(operation) ? EDGE_SHARE : 1 / geometry.pagesPerBlock;
      const isAmbush = ambush !== undefined && phases.includes(ambush);
      const usual = (USUAL_WEIGHTS[phases[0]] ?? 1) / life;
      const weight = isAmbush ? (ambush === 'format' ? FORMAT_AMBUSH : 1) / ambushLife : usual;
      const least = leastChance(phases, isAmbush ? ambush : undefined);
      if (random.chance(Math.max(least, Math.min(MOST_CHANCE, share * weight)))) this.#strike(phases);
      else if (
        this.#mayFail &&
        random.chance(wantsFailure ? Number(!this.#isEdge(operation)) / 8 : share * FAILURE_RATE)
      ) {
        wantsFailure = false;
        this.#fail(operation);
      }
    };
  }

  /** Strikes at a given program or erase. The first few are what a short mount's proofs rest on. */
  #armWithin(operations: number, activities: Activities): void {
    let left = operations;
    this.#flash.faults.onOperation = (operation): void => {
      if (--left === 0) this.#strike(activities());
      else if (this.#mayFail && this.#isEdge(operation) && this.#random.chance(BRIEF_FAILURE_RATE))
        this.#fail(operation);
    };
  }

  get #mayFail(): boolean {
    return this.cuts >= (this.#failures.at(-1) ?? Number.POSITIVE_INFINITY);
  }

  #isEdge(operation: Operation): boolean {
    return (
      operation.kind === 'erase' ||
      operation.page <= 1 ||
      operation.page === this.#flash.geometry.pagesPerBlock - 1
    );
  }

  #fail({ block, kind }: Operation): void {
    this.#failures.pop();
    this.#flash.faults.failBlock(block, this.#random.chance(0.5) ? kind : undefined);
  }

  #strike(phases: readonly Phase[]): void {
    const random = this.#random;
    const { faults } = this.#flash;
    if (random.chance(FALSE_ALARM_SHARE)) {
      this.falseAlarms++;
      faults.signalAt(1);
      return;
    }
    this.cuts++;
    for (const phase of new Set<Phase>(phases.length > 0 ? phases : ['files'])) this.phases[phase]++;
    const moment: CutMoment =
      this.#tears && random.chance(0.75) ? 'during' : random.pick(['before', 'after']);
    if (moment === 'during') this.torn++;
    if (moment === 'before' && random.chance(0.5)) faults.signalAt(1, { cut: true });
    else faults.cutAt(1, moment, random.chance(this.#fickleShare) ? 'fickle' : undefined);
  }
}

/** How many blocks may fail in one trial. */
function failuresOn(geometry: Geometry): number {
  const { blocks } = geometry;
  const share = layoutOf(geometry).losesBlocks ? FAILURES.share : 0;
  return blocks < FAILURES.fewestBlocks ? 0 : Math.max(FAILURES.least, Math.floor(blocks * share));
}

/** The least chance of a cut, for phases too short to get many by their length. `awaited` is one of them, if any. */
function leastChance(phases: readonly Phase[], awaited: Phase | undefined): number {
  if (phases.includes('attempt')) return awaited ? ATTEMPT_CHANCE.awaited : ATTEMPT_CHANCE.usual;
  if (awaited && BRIEF_PHASES.includes(awaited)) return BRIEF_CHANCE;
  return phases.includes('retirement') ? RETIREMENT_CHANCE : 0;
}

export function isOfReleases(phase?: Phase): phase is (typeof RELEASE_PHASES)[number] {
  return RELEASE_PHASES.some((it) => it === phase);
}

function countsByPhase(): Record<Phase, number> {
  return Object.fromEntries(PHASES.map((phase) => [phase, 0])) as Record<Phase, number>;
}

/** Each layout compacts its log in one way, and one without ECC has no limit that a block could near. */
export function phasesOf(geometry: Geometry): Phase[] {
  const { compaction } = logKindOf(geometry);
  const absent = ['sweep', 'checkpoint'].filter((phase) => phase !== compaction);
  if (!layoutOf(geometry).eccStep) absent.push('scrub');
  return PHASES.filter((phase) => !absent.includes(phase));
}
