import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { FROM_SOURCES, MAIN } from '../../cli/rig.js';

export const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
/** By their paths from the root. */
export const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter(
  (path) => path.endsWith('.md'),
);

const MODULES: Record<string, string> = {
  logfs: 'src/index.js',
  'logfs/boot': 'src/boot/index.js',
  'logfs/fat': 'src/fat/index.js',
  'logfs/hal': 'src/hal.js',
  'logfs/testing': 'src/testing.js',
};

export const CODE_BLOCK = /^```(\w*)\r?\n(.*?)^```/gms;

export function textOf(page: string) {
  return readFileSync(join(ROOT, page), 'utf8');
}

/** The blocks of code of a page, or those in one language. A block of `text` is a picture, and no example. */
export function examplesOf(page: string, only?: string) {
  return [...textOf(page).matchAll(CODE_BLOCK)]
    .map(([, language, code]) => ({ language, code }))
    .filter(({ language }) => (only ? language === only : language !== 'text'));
}

/** Makes a program import the sources, in place of the package. */
export function withSources(code: string) {
  return code.replace(/from '(logfs.*)'/g, (_, name) => `from ${JSON.stringify(join(ROOT, MODULES[name]))}`);
}

/** The arguments with which bash runs `code`, whose every `logfs` is the command with `flags` at the end. */
export function shellArguments(code: string, flags = '') {
  const script = `call=("$@"); logfs() { "\${call[@]}" "$@" ${flags}; }\n${code}`;
  return ['-eo', 'pipefail', '-c', script, 'example', process.execPath, ...FROM_SOURCES, MAIN];
}

function run(cwd: string, command: string, args: string[], code: string) {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8' });
  expect(status, `${code}\n${stderr}`).toBe(0);
  return stdout;
}

/** Runs an example in TypeScript, and gives what it prints. */
export function runProgram(code: string, cwd: string) {
  writeFileSync(join(cwd, 'example.mts'), withSources(code));
  return run(cwd, process.execPath, [...FROM_SOURCES, 'example.mts'], code);
}

/** Runs the shell and TypeScript examples of a page in order, as a reader would, and gives all that they print. */
export function follow(page: string, cwd: string, flags?: string) {
  const printed = examplesOf(page).map(({ language, code }) => {
    if (language === 'sh') return run(cwd, 'bash', shellArguments(code, flags), code);
    return language === 'ts' ? runProgram(code, cwd) : '';
  });
  return printed.join('');
}
