import type { ChipJobOptions } from '../../tools/chip/job.js';
import type { Io } from '../shared/io.js';
import { type ReportProgress, withProgress } from '../shared/progress.js';

interface Bar {
  readonly report: ReportProgress;
  end(): Promise<void>;
}

/** Gives each stage of a copy a bar of its own. */
export async function withStages<Result>(
  io: Io,
  work: (onProgress: ChipJobOptions['onProgress']) => Promise<Result>,
): Promise<Result> {
  let current: { stage: string; bar: Promise<Bar> } | undefined;
  const endBar = async (): Promise<void> => (await current?.bar)?.end();
  try {
    return await work(async (done, total, stage) => {
      if (current?.stage !== stage) current = { stage, bar: endBar().then(() => beginBar(io, stage)) };
      const { report } = await current.bar;
      if (total > 0) report(done, total);
    });
  } finally {
    await endBar();
  }
}

function beginBar(io: Io, label: string): Promise<Bar> {
  return new Promise((begun, failed) => {
    const shown: Promise<void> = withProgress<void>(
      io,
      { label },
      (report) =>
        new Promise((finish) => {
          const end = (): Promise<void> => {
            finish();
            return shown;
          };
          begun({ report, end });
        }),
    ).catch(failed);
  });
}
