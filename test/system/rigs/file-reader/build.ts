import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const BOOT_READER = beside('../../../../boards/boot-reader');
export const FILE_READER = beside('../../../../boards/file-reader');
export const SANITIZERS = ['-g', '-O2', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'];
const STRICT = ['-std=c99', '-pedantic', '-Wall', '-Wextra', '-Wshadow', '-Werror'];
/** Quick inputs get more of the runs. One that takes a minute is taken to loop. */
export const FUZZING = ['-entropic_scale_per_exec_time=1', '-timeout=60'];
/** All that the file reader uses of the boot reader. */
const SHARED = ['bch', 'bytes', 'crc', 'field', 'large_page', 'nor', 'versioned'];

export function beside(name: string) {
  return fileURLToPath(new URL(name, import.meta.url));
}

export function sourcesIn(folder: string) {
  return readdirSync(folder).flatMap((name) => (name.endsWith('.c') ? join(folder, name) : []));
}

export const sharedSources = () => SHARED.map((name) => join(BOOT_READER, `${name}.c`));

export function flagsFor(layout: string) {
  const choice = `-DLOGFS_BOOT_LAYOUT=LOGFS_BOOT_${layout.toUpperCase().replace('-', '_')}`;
  return [...STRICT, choice, `-I${BOOT_READER}`, `-I${FILE_READER}`];
}

export function compile(compiler: string, layout: string, args: string[]) {
  execFileSync(compiler, [...flagsFor(layout), ...args, ...sharedSources(), ...sourcesIn(FILE_READER)]);
}

/** example/tree.c with the sanitizers, as `torture --reader` takes it. */
export function buildTree(layout: string, folder: string) {
  const program = join(folder, `tree-${layout}`);
  const main = join(FILE_READER, 'example/tree.c');
  compile('gcc', layout, [...SANITIZERS, '-DLOGFS_BOOT_TABLES', main, '-o', program]);
  return program;
}

/** Both layouts in one program. Each is linked alone first, and then keeps only the name of its entry. */
export function buildFuzzer(folder: string, extraFlags: string[] = []) {
  const program = join(folder, 'fuzzer');
  const common = [...SANITIZERS, ...extraFlags];
  // Counting the branches of the codes and of the rig would take most of the time, and lead nowhere.
  const unwatched = join(folder, 'unwatched');
  writeFileSync(unwatched, ['bch', 'field', 'fuzz*'].map((name) => `src:*/${name}.c\n`).join(''));
  const watching = [
    '-fsanitize=fuzzer-no-link',
    '-fno-sanitize-coverage=trace-cmp,stack-depth',
    `-fsanitize-coverage-ignorelist=${unwatched}`,
  ];
  const sources = [
    ...sharedSources().filter((path) => !/(bytes|crc)\.c$/.test(path)),
    ...sourcesIn(FILE_READER),
    ...['fuzz.c', 'fuzz-bytes.c'].map(beside),
  ];
  const halves = ['large-page', 'nor'].map((layout) => {
    const entry = `fuzz_${layout.replace('-', '_')}`;
    const cwd = join(folder, layout);
    const defines = ['-DLOGFS_BOOT_TABLES', '-D_POSIX_C_SOURCE=200809L', `-DFUZZ=${entry}`];
    mkdirSync(cwd, { recursive: true });
    execFileSync('clang-14', [...flagsFor(layout), ...common, ...watching, ...defines, '-c', ...sources], {
      cwd,
    });
    const objects = sources.map((path) => `${basename(path, '.c')}.o`);
    const half = join(folder, `${entry}.o`);
    execFileSync('ld', ['-r', '--force-group-allocation', ...objects, '-o', half], { cwd });
    execFileSync('objcopy', [`--keep-global-symbol=${entry}`, half]);
    return half;
  });
  const link = ['-fsanitize=fuzzer', beside('fuzz-main.c'), ...halves, '-ldeflate', '-o', program];
  execFileSync('clang-14', [...common, ...link]);
  return program;
}
