import { hasCode } from '../../hal/errors.js';
import { Random } from '../../hal/random.js';
import { LogfsError } from '../../src/index.js';

/** What one trial is given. The seed decides all that it does. */
export interface Trial {
  readonly seed: number;
  readonly random: Random;
  /** Counts how far the input got. */
  note(outcome: string): void;
}

/** A parser of outside bytes. A trial feeds it one bad input, and throws if it crashes. */
export interface Target {
  readonly name: string;
  trial(trial: Trial): Promise<void>;
  /** How many seeds the quick run takes. */
  readonly quick: number;
  /** Outcomes that those must come to, which show that the input gets past the checksums. */
  readonly reaches: readonly string[];
}

/** Far more than any target needs, and less than an absurd length. */
export const MOST_MEGABYTES = 768;

/** Gives nothing for an error that a user is meant to see, which has a code. */
export async function unlessRefused<Result>(work: () => Promise<Result> | Result) {
  try {
    return await work();
  } catch (error) {
    if (error instanceof LogfsError && /^E[A-Z2]+$/.test(error.code)) return undefined;
    throw error;
  }
}

/** For a step that has no bad input, so that a refusal is a finding too. */
export function mustSucceed<Result>(work: Promise<Result>): Promise<Result> {
  return work.catch((cause) => Promise.reject(new Error(`a sound step failed: ${cause}`, { cause })));
}

/** Gives the outcomes of one trial. A refusal may end it at any point. */
export async function runTrial(target: Target, seed: number): Promise<string[]> {
  const outcomes = new Set<string>();
  const trial = { seed, random: new Random(seed), note: (outcome: string) => outcomes.add(outcome) };
  await unlessRefused(() =>
    target.trial(trial).catch((error) => {
      outcomes.add(hasCode(error, 'EMISUSE') ? 'misused the chip' : 'refused');
      throw error;
    }),
  );
  // A buffer that was never touched is not resident, and so is counted apart.
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const megabytes = Math.round((heapUsed + arrayBuffers) / 2 ** 20);
  if (megabytes > MOST_MEGABYTES) throw new Error(`it took ${megabytes} MiB`);
  return [...outcomes];
}
