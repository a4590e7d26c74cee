import type { Options, Params } from 'cli-progress';
import type { Io } from './io.js';
import { barErasers, escapeControls, formatBytes } from './output.js';

export type ReportProgress = (done: number, total: number) => void;

export interface Task {
  /** A word or two, such as `writing`. */
  readonly label: string;
  /** What is counted, in the plural. The default, `bytes`, is shown as KiB and so on; `percent` is not shown twice. */
  readonly unit?: string;
}

export function showsProgress({ stderr, env }: Io): boolean {
  return Boolean(stderr.isTTY) && env.TERM !== 'dumb';
}

/**
 * Runs `work` under a bar on standard error, if that is a terminal. The bar appears at the first report,
 * which may be made as often as is handy, makes way for other text, and is gone when `work` ends or fails.
 */
export async function withProgress<T>(
  io: Io,
  task: Task,
  work: (report: ReportProgress) => Promise<T>,
): Promise<T> {
  if (!showsProgress(io)) return work(() => {});
  const { SingleBar } = (await import('cli-progress')).default;
  let startTime: number | undefined;
  const bar = new SingleBar({
    stream: io.stderr,
    format: (options, state) =>
      describeProgress(task, options, { ...state, startTime: startTime ?? state.startTime }),
    barsize: 20,
    clearOnComplete: true,
    // Cut long lines, and leave the terminal's modes alone: a killed process could not restore them.
    linewrap: true,
  });
  const erase = (): void => {
    bar.stop();
    barErasers.delete(io);
  };
  try {
    return await work((done, total) => {
      startTime ??= Date.now();
      if (!barErasers.has(io)) {
        bar.start(total, done);
        barErasers.set(io, erase);
      }
      bar.setTotal(total);
      bar.update(done);
    });
  } finally {
    erase();
  }
}

function describeProgress({ label, unit = 'bytes' }: Task, { barsize = 0 }: Options, state: Params): string {
  const amount = (count: number): string =>
    unit === 'bytes' ? formatBytes(count) : `${Math.round(count)} ${unit}`;
  const bar = '#'.repeat(Math.round(state.progress * barsize)).padEnd(barsize, '-');
  const share = `${escapeControls(label)} [${bar}] ${Math.floor(state.progress * 100)}%`;
  if (unit === 'percent') return share;
  const line = `${share} of ${amount(state.total)}`;
  const speed = (state.value * 1000) / (Date.now() - state.startTime);
  if (!(speed > 0 && Number.isFinite(speed))) return line;
  return `${line}, ${amount(speed)}/s, ${formatDuration((state.total - state.value) / speed)} left`;
}

function formatDuration(seconds: number): string {
  const whole = Math.max(0, Math.ceil(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, '0')}`;
}
