import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Chip } from '../../../hal/chips.js';
import { blockSize } from '../../../hal/geometry.js';
import { layoutOf } from '../../media/layouts.js';
import { checkReader } from './outside-reader.js';
import { type Phase, phasesOf } from './striker.js';
import { runTrial, type TrialPlan, type TrialResult, type TrialStyle } from './trial.js';

export interface CampaignOptions extends TrialStyle {
  readonly cuts: number;
  /** That of the first trial. Each further one takes the next. */
  readonly seed: number;
  /** Runs only every `count`th trial, from the one at `index`. */
  readonly shard?: { readonly index: number; readonly count: number };
  /** Threads. By default, one for each core. */
  readonly jobs?: number;
  readonly onProgress?: (cuts: number, total: number) => void;
  /** Hears each step. The trials then run one after another. */
  readonly trace?: (line: string) => void;
}

export interface CampaignReport {
  readonly blocks: number;
  readonly cuts: number;
  readonly torn: number;
  readonly falseAlarms: number;
  readonly operations: number;
  /** The times that the reader agreed with a mount. */
  readonly compared: number;
  /** A cut counts for each phase that it fell in, and phases nest. */
  readonly phases: Partial<Record<Phase, number>>;
  readonly failed: readonly { readonly seed: number; readonly cuts: number; readonly reason: string }[];
}

const BLOCKS = { usual: 36, crowded: 300 };
/** Small blocks come in greater numbers. */
const LEAST_BYTES = { usual: 2 ** 19, crowded: 2 ** 21 };

/** A trial is short, so that a failure is quick to replay. */
export function cutsEachTrial({ longLives }: TrialStyle): number {
  return longLives ? 400 : 25;
}

/** Few enough blocks that the volume is always nearly full. */
export function shrunk(chip: Chip, { manyFiles }: Pick<TrialStyle, 'manyFiles'> = {}): Chip {
  const { geometry } = chip;
  const size = manyFiles ? 'crowded' : 'usual';
  const blocks = Math.min(geometry.blocks, Math.max(BLOCKS[size], LEAST_BYTES[size] / blockSize(geometry)));
  return { ...chip, geometry: { ...geometry, blocks } };
}

export async function runCampaign(fullChip: Chip, options: CampaignOptions): Promise<CampaignReport> {
  const chip = shrunk(fullChip, options);
  layoutOf(chip.geometry);
  if (options.reader !== undefined) await checkReader(options.reader, chip);
  const {
    torn,
    shortMounts,
    manyFiles,
    longLives,
    predecessor,
    reader,
    shard = { index: 0, count: 1 },
  } = options;
  const style: TrialStyle = { torn, shortMounts, manyFiles, longLives, predecessor, reader };
  const cutsEach = cutsEachTrial(style);
  const trials = Math.ceil(options.cuts / cutsEach);
  const planOf = (index: number): TrialPlan => {
    const cuts = Math.min(cutsEach, options.cuts - index * cutsEach);
    return { ...style, chip, cuts, seed: options.seed + index };
  };
  const totals = { cuts: 0, torn: 0, falseAlarms: 0, operations: 0, compared: 0 };
  const phases = Object.fromEntries(phasesOf(chip.geometry).map((phase) => [phase, 0]));
  const failed: CampaignReport['failed'][number][] = [];
  let next = shard.index;

  async function work(run: (plan: TrialPlan) => Promise<TrialResult>): Promise<void> {
    while (next < trials) {
      const plan = planOf(next);
      next += shard.count;
      const result = await run(plan);
      for (const name of Object.keys(totals) as (keyof typeof totals)[]) totals[name] += result[name];
      for (const phase of Object.keys(phases)) phases[phase] += result.phases[phase as Phase];
      if (result.failure) failed.push({ seed: plan.seed, cuts: plan.cuts, reason: result.failure });
      options.onProgress?.(totals.cuts, Math.ceil(options.cuts / shard.count));
    }
  }

  const script = new URL('./worker.js', import.meta.url);
  // Run from its TypeScript source, there is no script for a thread to load.
  const jobs = options.trace || !existsSync(script) ? 1 : (options.jobs ?? availableParallelism());
  const threads = Math.min(jobs, Math.ceil(trials / shard.count));
  if (threads <= 1) await work((plan) => runTrial(plan, options.trace));
  else await Promise.all(Array.from({ length: threads }, () => inThread(script, work)));
  return { blocks: chip.geometry.blocks, ...totals, phases, failed: failed.sort((a, b) => a.seed - b.seed) };
}

async function inThread(
  script: URL,
  work: (run: (plan: TrialPlan) => Promise<TrialResult>) => Promise<void>,
): Promise<void> {
  const worker = new Worker(script);
  try {
    await work(async (plan) => {
      worker.postMessage(plan);
      const [result] = await once(worker, 'message');
      return result;
    });
  } finally {
    await worker.terminate();
  }
}
