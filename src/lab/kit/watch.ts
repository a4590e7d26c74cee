import { AsyncLocalStorage } from 'node:async_hooks';
import { Files } from '../../volume/files.js';
import { FileHandle } from '../../volume/handle.js';
import type { Volume } from '../../volume/volume.js';
import { Call } from './call.js';

type Method = (...args: unknown[]) => unknown;

/** Knows which of the user's calls a volume is working on, even where they overlap. */
export class CallWatch {
  readonly #current = new AsyncLocalStorage<Call>();
  #isOver = false;

  constructor(volume: Volume) {
    this.#watch(volume);
    this.#watch(volume.boot, 'boot.');
  }

  /** The call on whose behalf the code that asks is running. */
  get current(): Call | undefined {
    return this.#current.getStore();
  }

  /** Following calls slows every promise in the process. */
  end(): void {
    this.#isOver = true;
    this.#current.disable();
  }

  /** These objects have their methods bound as properties of their own. */
  #watch(object: object, prefix = '', origin?: Call): void {
    for (const [name, method] of Object.entries(object) as [string, Method][]) {
      if (typeof method !== 'function') continue;
      const watched = (...args: unknown[]): unknown => {
        const [outer, made] = [this.current, new Call(prefix + name, args, watched, origin)];
        // One call of ours may make others, which the user knows nothing of.
        const call = outer && made.isMadeByLogfs ? outer : made;
        const result = this.#isOver ? method(...args) : this.#current.run(call, method, ...args);
        // A call that nobody awaits must not end the process when it is cut.
        if (result instanceof Promise) result.then((value) => this.#follow(value, call), ignore);
        else if (result !== object) this.#follow(result, call);
        return result;
      };
      Object.assign(object, { [name]: watched });
    }
  }

  #follow(result: unknown, origin: Call): void {
    if (result instanceof FileHandle || result instanceof Files) this.#watch(result, '', origin);
  }
}

function ignore(): void {}
