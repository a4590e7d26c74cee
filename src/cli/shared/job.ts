import type { TreeJobOptions } from '../../tools/files/job.js';
import { describeError } from './failure.js';
import type { Io } from './io.js';
import { note } from './output.js';
import { showsProgress, withProgress } from './progress.js';

/** Sends a job's problems to standard error. */
export function noteProblems(io: Io): TreeJobOptions {
  return { onProblem: (problem) => note(io, describeError(problem)) };
}

/** Runs a job under a progress bar, with its problems noted. Ctrl-C stops it between two steps. */
export function runTreeJob<Result>(
  io: Io,
  label: string,
  job: (options: TreeJobOptions) => Promise<Result>,
): Promise<Result> {
  const signal = io.catchInterrupt();
  // A job that reports progress first walks its whole tree for the total.
  return withProgress(io, { label }, (report) =>
    job({ ...noteProblems(io), signal, onProgress: showsProgress(io) ? report : undefined }),
  );
}
