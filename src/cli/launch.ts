#!/usr/bin/env node
// The installed command. It runs the bundle of main.ts from the bytecode that the build left, if that is of this
// very Node, since compiling is a third of the time of a short command.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';

const bundle = fileURLToPath(new URL('../../bin/main.js', import.meta.url));
const bytecode = `${bundle}.${process.version}-${process.platform}-${process.arch}.cache`;

// Node 20 optimises code so early that a short command spends a third of its CPU time on compiling, and the ECC
// waits its turn. Later versions of V8 have no such flag.
const load = createRequire(bundle);
if (process.versions.v8.startsWith('11.3.')) load('node:v8').setFlagsFromString('--interrupt-budget=600000');

const script = new Script(readFileSync(bundle, 'utf8'), {
  filename: bundle,
  cachedData: existsSync(bytecode) ? readFileSync(bytecode) : undefined,
});
if (process.env.LOGFS_SAVE_BYTECODE) {
  if (script.cachedDataRejected) throw new Error(`V8 refuses ${bytecode}`);
  process.on('exit', () => writeFileSync(bytecode, script.createCachedData()));
}
script.runInThisContext()(load, bundle);
