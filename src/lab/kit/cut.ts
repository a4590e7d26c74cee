import { inspect } from 'node:util';
import { LogfsError } from '../../../hal/errors.js';

/**
 * When changes reach flash. A volume keeps them in memory until a sync or until a page of its log is full, and
 * how full that page is depends on all that went before. `early` and `late` are the two extremes.
 */
export const PACES = ['early', 'late'] as const;
export type Pace = (typeof PACES)[number];

/** All that it takes to make one cut again. */
export interface Cut {
  readonly pace: Pace;
  /** The program or erase that is cut, counted from 1. Without it, the cut comes once the work has ended. */
  readonly operation?: number;
  readonly torn?: boolean;
}

export function nameOf({ pace, operation, torn }: Cut): string {
  return `${pace}:${operation ?? 'end'}${torn ? ':torn' : ''}`;
}

export function cutNamed(name: string): Cut {
  const [, pace, operation, torn] = /^(early|late):(?:end|([1-9]\d{0,14})(:torn)?)$/.exec(name) ?? [];
  if (!pace)
    throw new LogfsError('EINVAL', `${inspect(name)} is not the replay of a failure, such as 'early:7'`);
  return { pace: pace as Pace, operation: operation ? Number(operation) : undefined, torn: Boolean(torn) };
}
