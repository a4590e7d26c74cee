import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseChip } from '../shared/device.js';
import { withExamples } from '../shared/help.js';
import type { Io } from '../shared/io.js';
import { integerBetween } from '../shared/numbers.js';
import type { BenchFlags, TortureFlags } from './lab.js';

const MOST_CUTS = 1_000_000_000;
const MOST_JOBS = 256;

export function registerLab(program: Command, io: Io): void {
  const torture = withChip(program.command('torture'))
    .description('cut the power again and again on a simulated chip, and check that nothing is lost')
    .option('--cuts <n>', 'how many cuts to make', integerBetween(1, MOST_CUTS), 400)
    .option('--torn', 'leave most programs and erases half done')
    .option('--short-mounts', 'mount for a call or two at a time, as a device that wakes, writes and sleeps')
    .option('--many-files', 'use hundreds of blocks and thousands of files')
    .option('--long-lives', 'cut one volume hundreds of times, in long and short mounts and in crash loops')
    .option('--reader <program>', 'after each cut, compare a build of the C file reader with a mount')
    .option('--seed <n>', 'the seed of the first trial', integerBetween(0, 2 ** 48), 1)
    .option('--shard <i/n>', 'run part i of n, so that machines can share a campaign', parseShard)
    .option('--jobs <n>', 'threads (default: one for each core)', integerBetween(1, MOST_JOBS))
    .option('--trace', 'print each step, to follow a failure')
    .option('--json', 'print JSON')
    .action(async (flags: TortureFlags) => (await import('./lab.js')).torture(io, flags));
  withExamples(torture, 'torture --chip large --torn', 'torture --chip nor --cuts 100000 --shard 1/4');

  const bench = withChip(program.command('bench'))
    .description('count what fixed workloads ask of a simulated chip')
    .option('--workload <name...>', 'which to run (default: all; "wear" is the slow one)')
    .option('--json', 'print JSON')
    .action(async (flags: BenchFlags) => (await import('./lab.js')).benchmark(io, flags));
  withExamples(bench, 'bench --chip large --workload churn logger');
}

function withChip(command: Command): Command {
  const geometry = new Option('--geometry <shape>', 'in place of --chip, such as 2048+64x64x1024');
  return command
    .option('--chip <name>', 'the chip; see "logfs chips"', parseChip)
    .addOption(geometry.argParser(parseChip).conflicts('chip'));
}

function parseShard(text: string): { index: number; count: number } {
  const [part, count] = /^\s*(\d{1,9})\s*(?:\/|of)\s*(\d{1,9})\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (!(part >= 1 && part <= count)) throw new InvalidArgumentError('Give a part and a count, such as 2/4.');
  return { index: part - 1, count };
}
