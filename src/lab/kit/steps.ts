import type { Operation } from '../../../drivers/sim/simulated-flash.js';
import { LogfsError } from '../../../hal/errors.js';
import type { Call } from './call.js';

/** A program or an erase, and the call that led to it. */
export type Step = Operation & { readonly call?: Call };

export function firstDifference(first: readonly Step[], second: readonly Step[]): number | undefined {
  const keyOf = (step?: Step): string | undefined =>
    step && `${step.block} ${step.kind === 'program' ? step.page : 'all'} ${step.call?.name}`;
  for (let at = 0; at < Math.max(first.length, second.length); at++)
    if (keyOf(first[at]) !== keyOf(second[at])) return at;
  return undefined;
}

/** Otherwise some states would be missed, and a replay would not show the one that failed. */
export function checkRepeated(expected: readonly Step[], steps: readonly Step[]): void {
  const at = firstDifference(expected, steps);
  if (at === undefined) return;
  const [before, now] = [expected[at], steps[at]].map((step) => (step ? describe(step) : 'nothing'));
  throw new LogfsError(
    'EINVAL',
    `the work must do the same each time, but its operation ${at + 1} was ${before}, and then ${now}`,
  );
}

export function describe(step: Step): string {
  const page = step.kind === 'program' ? `page ${step.page} in ` : '';
  const { text, place } = step.call ?? {};
  return `the ${step.kind} of ${page}block ${step.block}${text ? ` for ${text}` : ''}${place ? ` at ${place}` : ''}`;
}
