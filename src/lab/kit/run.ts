import { clearTimeout, setTimeout } from 'node:timers';
import type { SimulatedFlash } from '../../../drivers/sim/simulated-flash.js';
import { LogfsError } from '../../../hal/errors.js';
import type { Store } from '../../logfs/store.js';
import type { Volume } from '../../volume/volume.js';
import type { Cut } from './cut.js';
import type { Step } from './steps.js';
import { CallWatch } from './watch.js';

/** Work that goes on after its cut is left behind after so many calls, or so many milliseconds. */
const PATIENCE = { calls: 1000, ms: 1000 };

/**
 * Runs the work on a volume until the cut, and leaves its chip without power. Gives the steps that were begun.
 * An error of the work is passed on only if it came before the cut.
 */
export async function runToCut(
  flash: SimulatedFlash,
  volume: Volume,
  work: (volume: Volume) => unknown,
  { pace, operation, torn }: Cut,
): Promise<Step[]> {
  const steps: Step[] = [];
  const watch = new CallWatch(volume);
  const blackout = new Blackout(volume);
  if (pace === 'early') flushEachChange(volume.mounted.store);
  if (operation) flash.faults.cutAt(operation, torn ? 'during' : 'before');
  flash.faults.onOperation = (begun) => {
    if (steps.push({ ...begun, call: watch.current }) === operation) blackout.begin();
  };
  try {
    await Promise.race([work(volume), blackout.outstayed]);
    // Calls that the work did not await are still in the queue.
    await volume.mounted.files.run(() => {});
  } catch (error) {
    if (flash.powered) throw error;
  } finally {
    flash.cutPower();
    blackout.end();
    watch.end();
  }
  return steps;
}

/** A real log page may fill after any change, even between two that one call makes. */
function flushEachChange(store: Store): void {
  const commit = store.commit.bind(store);
  store.commit = async (subject, records) => {
    await commit(subject, records);
    await store.log.flush();
  };
}

/**
 * A real cut stops the program. This one refuses its calls, so that it can unwind and let go of its locks. A
 * program that will not stop is left waiting for a call that never ends.
 */
class Blackout {
  /** Resolves when the work is no longer waited for. */
  readonly outstayed: Promise<void>;
  readonly #volume: Volume;
  #stopWaiting = (): void => {};
  #timer?: NodeJS.Timeout;
  #callsLeft: number = PATIENCE.calls;

  constructor(volume: Volume) {
    this.#volume = volume;
    this.outstayed = new Promise((resolve) => {
      this.#stopWaiting = resolve;
    });
  }

  begin(): void {
    this.#timer = setTimeout(() => this.#giveUp(), PATIENCE.ms);
    this.#volume.mounted.run = () => this.#refuse();
  }

  /** The work is over, but may have left its volume where `verify` or a timer finds it. */
  end(): void {
    clearTimeout(this.#timer);
    this.#volume.mounted.run = () => this.#refuse();
  }

  #refuse(): Promise<never> {
    if (this.#callsLeft-- > 0) return Promise.reject(new LogfsError('EPOWERFAIL', 'the power was cut'));
    this.#giveUp();
    return new Promise(() => {});
  }

  #giveUp(): void {
    this.#callsLeft = 0;
    this.#stopWaiting();
  }
}
