import type { Chip } from '../../../hal/chips.js';
import { LogfsError } from '../../../hal/errors.js';
import { blockSize } from '../../../hal/geometry.js';
import { type BenchResult, bench } from '../../lab/bench/bench.js';
import { BIG_FILE, bigFileOn, WORKLOADS, type Workload } from '../../lab/bench/workloads.js';
import { type CampaignOptions, runCampaign, shrunk } from '../../lab/torture/campaign.js';
import { UsageError } from '../shared/failure.js';
import type { Io } from '../shared/io.js';
import { counted, formatBytes, note, printJson, printLines, tabulate } from '../shared/output.js';
import { withProgress } from '../shared/progress.js';

interface LabFlags {
  readonly chip?: Chip;
  readonly geometry?: Chip;
  readonly json?: boolean;
}

const STYLE_FLAGS = {
  torn: '--torn',
  shortMounts: '--short-mounts',
  manyFiles: '--many-files',
  longLives: '--long-lives',
} as const;

export interface TortureFlags
  extends LabFlags,
    Pick<CampaignOptions, 'cuts' | 'seed' | 'shard' | 'jobs' | 'reader'>,
    Partial<Pick<CampaignOptions, keyof typeof STYLE_FLAGS>> {
  readonly trace?: boolean;
}

export interface BenchFlags extends LabFlags {
  readonly workload?: readonly string[];
}

function chipOf(flags: LabFlags): Chip {
  const chip = flags.chip ?? flags.geometry;
  if (!chip) throw new UsageError('name a chip with --chip, such as small, large or nor');
  return chip;
}

export async function torture(io: Io, flags: TortureFlags): Promise<void> {
  const chip = chipOf(flags);
  const { torn = false } = flags;
  const { blocks } = shrunk(chip, flags).geometry;
  if (blocks < chip.geometry.blocks) {
    note(
      io,
      `using ${blocks} of the ${chip.geometry.blocks} blocks of ${chip.name}, so that ${flags.shortMounts ? 'blocks are soon used again' : 'the volume stays full'}`,
    );
  }
  const trace = flags.trace ? (line: string): void => note(io, line) : undefined;
  const { failed, phases, ...totals } = await withProgress(
    io,
    { label: 'cutting', unit: 'cuts' },
    (onProgress) => runCampaign(chip, { ...flags, torn, trace, onProgress }),
  );
  const style = [
    ...Object.entries(STYLE_FLAGS).flatMap(([name, flag]) =>
      flags[name as keyof typeof STYLE_FLAGS] ? flag : [],
    ),
    ...(flags.reader === undefined ? [] : ['--reader', shellWord(flags.reader)]),
  ];
  const replays = failed.map(({ seed, cuts, reason }) => ({
    seed,
    reason,
    replay: ['logfs torture --chip', chip.name, '--seed', seed, '--cuts', cuts, ...style, '--trace'].join(
      ' ',
    ),
  }));
  if (flags.json) {
    await printJson(io, {
      chip: chip.name,
      seed: flags.seed,
      ...totals,
      failures: failed.length,
      phases,
      failed: replays,
    });
  } else {
    await printLines(io, [
      `${counted(totals.cuts, 'cut')} (${totals.torn} torn) and ${counted(totals.falseAlarms, 'false alarm')} in ` +
        `${counted(totals.operations, 'call')}: ${counted(failed.length, 'failure')}`,
      ...(flags.reader === undefined
        ? []
        : [`the reader agreed with a mount ${counted(totals.compared, 'time')}`]),
      '',
      ...tabulate(
        [['phase', 'cuts'], ...Object.entries(phases).map(([phase, cuts]) => [phase, String(cuts)])],
        [1],
      ),
      ...replays.flatMap(({ reason, replay }) => ['', reason, `  ${replay}`]),
    ]);
  }
  if (failed.length > 0) throw new LogfsError('EIO', `${counted(failed.length, 'trial')} broke a promise`);
}

function parseWorkloads(names: readonly string[]): Workload[] {
  return names
    .flatMap((name) => name.split(','))
    .map((name) => {
      const workload = WORKLOADS.find((known) => known === name.trim().toLowerCase().replaceAll('_', '-'));
      if (!workload)
        throw new UsageError(`there is no workload "${name}": choose from ${WORKLOADS.join(', ')}`);
      return workload;
    });
}

export async function benchmark(io: Io, flags: BenchFlags): Promise<void> {
  const chip = chipOf(flags);
  const workloads = new Set(parseWorkloads(flags.workload ?? WORKLOADS));
  const bigFile = bigFileOn(blockSize(chip.geometry) * chip.geometry.blocks);
  if (bigFile < BIG_FILE && (workloads.has('seq-write') || workloads.has('seq-read'))) {
    note(
      io,
      `${chip.name} is small, so the seq workloads use ${formatBytes(bigFile)} and not ${formatBytes(BIG_FILE)}`,
    );
  }
  const leftOut: Workload[] = [];
  const results = await withProgress(io, { label: 'measuring', unit: 'workloads' }, (report) => {
    let done = 0;
    report(done, workloads.size);
    return bench(chip, [...workloads], {
      onResult: () => report(++done, workloads.size),
      onTooSmall: flags.workload ? undefined : (names) => leftOut.push(...names),
    });
  });
  if (leftOut.length > 0) note(io, `${chip.name} is too small for ${leftOut.join(', ')}`);
  if (flags.json) return printJson(io, results);
  const heading = ['workload', 'reads', 'programs', 'erases', 'device ms', 'longest ms', ''];
  const rows = results.map((result) => {
    const { workload, reads, programs, erases, deviceMs, longestMs } = result;
    return [
      workload,
      ...[reads, programs, erases].map(String),
      deviceMs.toFixed(1),
      longestMs.toFixed(1),
      remark(result),
    ];
  });
  return printLines(io, tabulate([heading, ...rows], [1, 2, 3, 4, 5]));
}

function remark(result: BenchResult): string {
  const { fill, heapBytes, capacityBytes, cycleMs, cycleErases, eraseMax, eraseMean, eraseMin } = result;
  if (capacityBytes !== undefined) return `one file holds ${capacityBytes / 1024} KiB`;
  if (fill !== undefined) return `one file fills ${(fill * 100).toFixed(1)}% of the chip`;
  if (heapBytes !== undefined) return `the volume holds ${formatBytes(heapBytes)} of memory`;
  if (eraseMax === undefined) return '';
  const wear = `erase counts: highest ${eraseMax}, mean ${eraseMean?.toFixed(1)}, lowest ${eraseMin}`;
  if (cycleMs === undefined) return wear;
  return `a cycle takes ${cycleMs.toFixed(2)} ms and ${cycleErases?.toFixed(2)} erases; ${wear}`;
}

/** For a command line that people paste into a shell. */
function shellWord(text: string): string {
  return /^[\w./+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
