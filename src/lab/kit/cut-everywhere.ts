import { LogfsError } from '../../../hal/errors.js';
import { type Cut, cutNamed, nameOf, PACES } from './cut.js';
import { type CutOptions, checkOptions } from './options.js';
import { checkRepeated, firstDifference, type Step } from './steps.js';
import { type CutFailure, Subject } from './subject.js';

export interface CutReport {
  readonly cuts: number;
  readonly failures: CutFailure[];
}

/**
 * Cuts the power at each program and erase of `work` in turn, and has `verify` judge what a mount then finds.
 * It rejects if there is nothing to judge: the work fails uncut, writes nothing, or differs from run to run.
 */
export async function cutEverywhere(options: CutOptions): Promise<CutReport> {
  checkOptions(options);
  const only = options.replay === undefined ? undefined : cutNamed(options.replay);
  const subject = await Subject.prepare(options);
  const plan = only ? [{ cut: only }] : await planCuts(subject, options.torn ?? false);
  const failures: CutFailure[] = [];
  for (const { cut, expected } of plan) {
    const { flash, steps } = await subject.run(cut);
    if (expected) checkRepeated(expected.slice(0, cut.operation), steps);
    if (steps.length < (cut.operation ?? 0))
      throw new LogfsError(
        'EINVAL',
        `the work ends before the cut '${nameOf(cut)}', so it has changed since`,
      );
    const failure = await subject.judge(flash, cut, cut.operation ? steps.at(-1) : undefined);
    if (failure) failures.push(failure);
  }
  return { cuts: plan.length, failures };
}

interface PlannedCut {
  readonly cut: Cut;
  /** The steps of the work when it was not cut. */
  readonly expected?: readonly Step[];
}

async function planCuts(subject: Subject, torn: boolean): Promise<PlannedCut[]> {
  const plan: PlannedCut[] = [];
  let last: readonly Step[] = [];
  for (const pace of PACES) {
    const { steps: expected } = await subject.run({ pace });
    if (plan.length === 0 && expected.length === 0)
      throw new LogfsError(
        'EINVAL',
        'the work changes nothing on the volume that it is given, so no cut can fail',
      );
    // Work that leaves nothing waiting in memory is the same at either pace.
    if (firstDifference(last, expected) === undefined) continue;
    last = expected;
    for (let operation = 1; operation <= expected.length; operation++) {
      plan.push({ cut: { pace, operation }, expected });
      if (torn) plan.push({ cut: { pace, operation, torn }, expected });
    }
    plan.push({ cut: { pace }, expected });
  }
  return plan;
}
