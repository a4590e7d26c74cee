import { hasCode, LogfsError } from '../../../hal/errors.js';

/** What every job on a whole tree takes. */
export interface TreeJobOptions {
  /** Stops the job between two steps, with its reason. */
  readonly signal?: AbortSignal;
  /** Told of the bytes of files that are done, and of all of them. */
  readonly onProgress?: (done: number, total: number) => void;
  /** Told of each entry that is left out, loses something, or is in doubt. */
  readonly onProblem?: (problem: Error) => void;
}

/** Errors about one file, after which the others are still worth a try. */
const OF_ONE_FILE = [
  'EIO',
  'EEXIST',
  'EACCES',
  'EPERM',
  'EINVAL',
  'EILSEQ',
  'ENAMETOOLONG',
  'EFBIG',
  'ENOTSUP',
  'EMLINK',
  'E2BIG',
  'ERANGE',
];

/** A job has done all that it could, and has named the rest. */
export class SomeLost extends LogfsError {}

/** Names each file that a job has to pass over, so that it can go on with the rest and fail at the end. */
export class Losses {
  readonly #options: TreeJobOptions;
  #count = 0;

  constructor(options: TreeJobOptions) {
    this.#options = options;
  }

  async attempt<Result>(work: () => Promise<Result> | Result): Promise<Result | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, ...OF_ONE_FILE)) throw error;
      this.#count++;
      this.#options.onProblem?.(error as Error);
      return undefined;
    }
  }

  failIfAny(what: string): void {
    if (this.#count > 0)
      throw new SomeLost('EIO', `${this.#count} ${this.#count === 1 ? 'entry' : 'entries'} ${what}`);
  }
}

/** Gathers all the reasons why a job cannot start, so that they can be mended at once. */
export class Refusals {
  readonly #options: TreeJobOptions;
  #last?: Error;

  constructor(options: TreeJobOptions) {
    this.#options = options;
  }

  add(refusal: Error): void {
    if (this.#last) this.#options.onProblem?.(this.#last);
    this.#last = refusal;
  }

  throwIfAny(): void {
    if (this.#last) throw this.#last;
  }
}
