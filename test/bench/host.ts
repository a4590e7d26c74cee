// Measures what the command and the library cost on this computer. Run it with `npm run bench:host`, and
// name any of `speed`, `memory` and `scale` after `--` to run only those. It needs mkfs.ubifs (mtd-utils).
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tabulate } from '../../src/cli/shared/output.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const LOGFS = [process.execPath, here('../../dist/bin/logfs.js')];
const EXTENTS = [process.execPath, here('extents.js')];
const KIB = 1024;
const MOST = { formatToUbifs: 1.2, getToUbifs: 2, tarToFolder: 1, residentMiB: 250, ratioForTenTimes: 12 };

const scratch = mkdtempSync(join(tmpdir(), 'logfs-bench-'));
const NAMES = ['image', 'tree', 'tree.tar', 'out', 'out.tar', 'usage'];
const [image, tree, treeTar, out, outTar, usage] = NAMES.map((name) => join(scratch, name));
const remove = (path: string) => rmSync(path, { recursive: true, force: true });

interface Cost {
  wall: number;
  cpu: number;
  residentMiB: number;
  stdout: string;
}

/** The whole process, as GNU time sees it. */
function measure(command: string[], output?: string): Cost {
  if (output) remove(output);
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const start = performance.now();
  const run = spawnSync('time', ['-o', usage, '-f', '%U %S %M', ...command], { env, encoding: 'utf8' });
  const wall = (performance.now() - start) / 1000;
  if (run.status !== 0) throw new Error(`${command.join(' ')}: ${run.error?.message ?? run.stderr}`);
  const [user, system, resident] = readFileSync(usage, 'utf8').split(' ').map(Number);
  return { wall, cpu: user + system, residentMiB: resident / KIB, stdout: run.stdout };
}

function median(costs: Cost[]): Cost {
  const of = (field: 'wall' | 'cpu' | 'residentMiB') =>
    costs.map((cost) => cost[field]).sort((a, b) => a - b)[costs.length >> 1];
  return { wall: of('wall'), cpu: of('cpu'), residentMiB: of('residentMiB'), stdout: costs[0].stdout };
}

function makeTree(files: number, bytes: number, folders: number) {
  remove(tree);
  for (let folder = 0; folder < folders; folder++) mkdirSync(join(tree, `d${folder}`), { recursive: true });
  for (let file = 0; file < files; file++)
    writeFileSync(join(tree, `d${file % folders}`, `f${file}`), randomBytes(bytes));
}

const packTree = () => execFileSync('tar', ['-cf', treeTar, '-C', tree, '.']);

const format = (chip: string, from = tree) =>
  measure([...LOGFS, 'format', image, '--chip', chip, '--from', from], image);
const get = () => measure([...LOGFS, 'get', image, '/', out], out);
const getTar = () => measure([...LOGFS, 'get', '--tar', image, '/', outTar], outTar);
const checkCopy = () => execFileSync('diff', ['-r', tree, out]);

function checkTar() {
  remove(out);
  mkdirSync(out);
  execFileSync('tar', ['-xf', outTar, '-C', out]);
  checkCopy();
}

const rows = [['work', 'wall s', 'CPU s', 'MiB', 'figure', 'most', '']];

function report(work: string, { wall, cpu, residentMiB }: Cost, figure?: number, most?: number) {
  const verdict = figure === undefined || most === undefined ? [] : [figure.toFixed(2), `${most}`];
  if (verdict.length > 0) verdict.push(Number(figure) <= Number(most) ? 'met' : 'MISSED');
  rows.push([work, wall.toFixed(2), cpu.toFixed(2), residentMiB.toFixed(0), ...verdict]);
}

function speed() {
  makeTree(384, 256 * KIB, 20);
  const script = 'mkfs.ubifs -r "$1" -m 2048 -e 126976 -c 1000 -x none -o "$2" && sync "$2"';
  const ubifs = ['sh', '-c', script, 'sh', tree, image];
  packTree();
  // What one run leaves unwritten would otherwise be flushed in the next one's time.
  const settled = (cost: Cost) => {
    for (const path of [out, outTar]) remove(path);
    return cost;
  };
  execFileSync('sync', ['--file-system', scratch]);
  // Taking turns spreads any other load evenly.
  const works = [
    () => measure([process.execPath, '--eval', '']),
    () => measure(ubifs, image),
    () => format('large'),
    get,
    () => format('large', treeTar),
    getTar,
  ];
  const rounds = Array.from({ length: 15 }, () => works.map((work) => settled(work())));
  const [node, baseline, formatted, got, unpacked, packed] = works.map((_, work) =>
    median(rounds.map((round) => round[work])),
  );
  getTar();
  checkTar();
  format('large');
  get();
  checkCopy();
  report('Node, doing nothing', node);
  report('mkfs.ubifs and sync, 96 MiB', baseline);
  report('format --from: times mkfs.ubifs', formatted, formatted.wall / baseline.wall, MOST.formatToUbifs);
  report('get /: times mkfs.ubifs', got, got.wall / baseline.wall, MOST.getToUbifs);
  report('format --from a tar: times a folder', unpacked, unpacked.wall / formatted.wall, MOST.tarToFolder);
  report('get --tar: times a folder', packed, packed.wall / got.wall, MOST.tarToFolder);
}

function memory() {
  makeTree(2560, 256 * KIB, 20);
  writeFileSync(join(tree, 'large'), randomBytes(300 * KIB * KIB));
  const costs: Record<string, Cost> = { 'format --from': format('MT29F8G08ABACA'), 'get /': get() };
  checkCopy();
  remove(out);
  packTree();
  costs['format --from a tar'] = format('MT29F8G08ABACA', treeTar);
  remove(treeTar);
  costs['get --tar'] = getTar();
  checkTar();
  remove(outTar);
  for (const [work, cost] of Object.entries(costs))
    report(`${work}, 940 MiB on 1 GiB: MiB`, cost, cost.residentMiB, MOST.residentMiB);
  report('mount (df), 1 GiB', measure([...LOGFS, 'df', image]));
}

function compareTenTimes(what: string, run: (count: number) => Record<string, Cost>) {
  const [few, many] = [10_000, 100_000].map(run);
  for (const work of Object.keys(few)) {
    report(`${work}, 10,000 ${what}`, few[work]);
    report(
      `${work}, 100,000: times that`,
      many[work],
      many[work].wall / few[work].wall,
      MOST.ratioForTenTimes,
    );
  }
}

function scale() {
  compareTenTimes('files in a folder', (count) => {
    makeTree(count, 100, 1);
    const costs = {
      'format --from': format('large'),
      'mount (df)': measure([...LOGFS, 'df', image]),
      get: get(),
    };
    checkCopy();
    return costs;
  });
  compareTenTimes('extents in a file', (count) => ({
    write: measure([...EXTENTS, image, `${count}`], image),
    'mount (df)': measure([...LOGFS, 'df', image]),
    get: get(),
  }));
}

const PARTS = { speed, memory, scale };
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
try {
  if (!wanted.every((name) => name in PARTS))
    throw new Error(`the parts are ${Object.keys(PARTS).join(', ')}`);
  const load = loadavg()[0].toFixed(1);
  console.log(`${cpus().length} x ${cpus()[0].model}, Node ${process.version}, load ${load}`);
  for (const [name, part] of Object.entries(PARTS)) if (wanted.includes(name)) part();
  console.log(tabulate(rows, [1, 2, 3, 4, 5]).join('\n'));
  process.exitCode = rows.some((row) => row.includes('MISSED')) ? 1 : 0;
} finally {
  remove(scratch);
}
