// Joins what tsc has compiled into a few files, because Node takes about a millisecond to load each module.
import { execFileSync } from 'node:child_process';
import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const BIN = 'dist/bin';
/** Beneath dist/src, which is how the test kit tells our code from its user's in a stack. */
const LIB = 'dist/src/bundle';
const CODING_WORKER = 'dist/src/volume/new-image/coding-worker.js';
/** Part of the command's script, with their licences: Node 20 cannot require the first, and takes 13 ms for the second. */
const INCLUDED = [
  ['leven', 'node_modules/leven/license'],
  ['tar/header', 'node_modules/tar/LICENSE.md'],
];
const COMMON = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  packages: 'external',
  logLevel: 'warning',
};

const quotedPath = (folder, file) => JSON.stringify(`./${relative(folder, file).replaceAll(sep, '/')}`);

/** Gives each module the URL that it has unbundled, so that it finds worker scripts and the firmware. */
const keepModuleUrls = (folder, urlOfBundle) => ({
  name: 'keep-module-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, async ({ path }) => {
      const url = `new URL(${quotedPath(folder, path)}, ${urlOfBundle}).href`;
      return { contents: (await readFile(path, 'utf8')).replaceAll('import.meta.url', () => url) };
    });
  },
});

/** One script, which src/cli/launch.ts runs. What a command imports lazily is still evaluated only when needed. */
async function bundleCommand() {
  const notices = await Promise.all(
    INCLUDED.map(async ([name, license]) => `/* It includes ${name}. ${await readFile(license, 'utf8')}*/`),
  );
  const script = {
    ...COMMON,
    format: 'cjs',
    supported: { 'dynamic-import': false },
    plugins: [keepModuleUrls(BIN, "require('node:url').pathToFileURL(__filename)")],
  };
  await build({ ...script, entryPoints: ['dist/src/cli/launch.js'], outfile: `${BIN}/logfs.js` });
  await build({
    ...script,
    entryPoints: ['dist/src/cli/main.js'],
    outfile: `${BIN}/main.js`,
    minifyWhitespace: true,
    lineLimit: 200,
    alias: Object.fromEntries(INCLUDED.map(([name]) => [name, fileURLToPath(import.meta.resolve(name))])),
    banner: { js: "(function (require, __filename) { 'use strict';" },
    footer: { js: `})\n${notices.join('\n')}` },
  });
  await writeFile(`${BIN}/package.json`, '{ "type": "commonjs" }\n');
}

/** The bytecode is that of the functions which these calls need. Without it the command is only slower. */
async function saveBytecode() {
  const scratch = await mkdtemp(join(tmpdir(), 'logfs-build-'));
  const [image, tar, copy] = ['image', 'tar', 'copy'].map((name) => join(scratch, name));
  const options = {
    env: { ...process.env, LOGFS_SAVE_BYTECODE: '1' },
    stdio: ['ignore', 'ignore', 'inherit'],
  };
  const logfs = (...call) => execFileSync(process.execPath, [`${BIN}/logfs.js`, ...call], options);
  try {
    logfs('format', image, '--geometry', '2048+64x64x32', '--from', 'dist/hal');
    logfs('get', image, '/', copy);
    logfs('get', '--tar', image, '/', tar);
    logfs('format', `${image}2`, '--geometry', '2048+64x64x32', '--from', tar);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** esbuild calls a class `_Name` if it refers to itself, and its `keepNames` would slow every closure. */
function withOwnClassNames(code) {
  const renamed = [...code.matchAll(/^var (\w+) = class _\1\b/gm)].map(([, name]) => name);
  return code.replace(/\b_(\w+)/g, (word, name) => (renamed.includes(name) ? name : word));
}

/** Each entry point stays beside its types, and passes on a bundle. They share their chunks, and so their classes. */
async function bundleLibrary() {
  const { exports } = JSON.parse(await readFile('package.json', 'utf8'));
  const entries = Object.entries(exports)
    .filter(([, file]) => file.endsWith('.js'))
    .map(([name, file]) => ({ in: file, out: name.slice('./'.length) || 'index' }));
  const plugins = [keepModuleUrls(LIB, 'import.meta.url')];
  await build({ ...COMMON, format: 'esm', splitting: true, entryPoints: entries, outdir: LIB, plugins });
  for (const name of await readdir(LIB))
    await writeFile(join(LIB, name), withOwnClassNames(await readFile(join(LIB, name), 'utf8')));
  for (const entry of entries)
    await writeFile(entry.in, `export * from ${quotedPath(dirname(entry.in), `${LIB}/${entry.out}.js`)};\n`);
}

for (const folder of [BIN, LIB]) await rm(folder, { recursive: true, force: true });
await bundleCommand();
await bundleLibrary();
await build({
  ...COMMON,
  format: 'esm',
  entryPoints: [CODING_WORKER],
  outfile: CODING_WORKER,
  allowOverwrite: true,
});
await saveBytecode().catch((error) =>
  console.warn(`warning: the command will start more slowly: ${error.message}`),
);
