import { syncBuiltinESMExports } from 'node:module';
import { mock } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';

const STEP_MS = 50;
const HANG_MS = 600_000;

/** Runs work whose timeouts cost no waiting, and fall alike in every run. Vitest's timers need its runner. */
export async function inSimulatedTime(work: () => Promise<void>) {
  const { now } = performance;
  let readings = 0;
  mock.timers.enable({ apis: ['setTimeout', 'setInterval', 'Date'] });
  // A loop that polls without a pause must see time pass too.
  performance.now = () => Date.now() + readings++ / 10;
  syncBuiltinESMExports();
  try {
    const ended = work().then(() => true);
    while (!(await Promise.race([ended, nextTurn(false)]))) {
      if (Date.now() > HANG_MS) throw new Error('it hangs');
      mock.timers.tick(STEP_MS);
    }
  } finally {
    mock.timers.reset();
    performance.now = now;
    syncBuiltinESMExports();
  }
}
