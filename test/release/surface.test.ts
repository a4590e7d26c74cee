import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { scratchFolder } from '../cli/rig.js';
import { listDeclarations } from './declarations.js';
import { LISTINGS, listCommand } from './surface.js';

const missing = (released: string[], now: string[]) => released.filter((line) => !now.includes(line));

/** An operand that has become optional still takes every call of that time. */
const stillAccepted = (now: string[]) => [
  ...now,
  ...now.map((line) => line.replace(/ is optional$/, ' is required')),
];

/** A flag or an operand that a released command has come to need. The calls of that time lack it. */
function newlyRequired(released: string[], now: string[]) {
  return missing(now, released).filter((line) =>
    released.includes(/^(.*): .* required/.exec(line)?.[1] ?? ''),
  );
}

/** The types of which programs make their own values. */
const SUPPLIED =
  /^\w*Options$|^(Flash|Geometry|Traits|Run|PowerFailSignal|Bus|SpiBus|User|NumberedUser|ModeFlags|Range|FatShape|Source\w+)$/;

/** A member that such a type has come to need. */
function newlyDemanded(released: string[], now: string[]) {
  return missing(now, released).filter((line) => {
    const [, type = ''] = /^(\w+): (?:readonly )?\w+[:(]/.exec(line) ?? [];
    return SUPPLIED.test(type) && released.some((old) => old.startsWith(`${type}: `));
  });
}

test.each(LISTINGS)('all that $name lists is still there, unchanged', ({ path, list }) => {
  const released = readFileSync(path, 'utf8').trim().split(/\r?\n/);
  expect(released.length).toBeGreaterThan(100);
  const now = list();
  expect([
    ...missing(released, stillAccepted(now)),
    ...newlyRequired(released, now),
    ...newlyDemanded(released, now),
  ]).toEqual([]);
});

const ENTRY = "export { type Code, open } from './open.js';";
const OPEN = `import type { Options } from './options.js';
export type Code = 'EIO' | 'EROFS';
export declare function open(path: string, options?: Options): Promise<void>;
export declare function hidden(): void;`;
const OPTIONS = `export interface Options {
    readonly limits?: {
        readonly depth: number;
    };
}`;

function listed(from = '', to = '') {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries({ entry: ENTRY, open: OPEN, options: OPTIONS })) {
    writeFileSync(join(folder, `${name}.d.ts`), text.replace(from, to));
  }
  return listDeclarations({ entry: join(folder, 'entry.d.ts') });
}

test.each([
  ['a lost export', ', open }', ' }', true],
  ['a value that became a type', ', open }', ', type open }', true],
  ['a changed parameter', 'path: string', 'path: URL', true],
  ['a changed member of a type that is not exported', 'depth: number', 'depth: bigint', true],
  ['a member that became required', 'limits?', 'limits', true],
  ['a lost choice', "'EROFS'", "'EBUSY'", true],
  ['a new export', ', open }', ', open, hidden }', false],
  ['a new member', 'depth: number;', 'depth: number;\n        readonly width?: number;', false],
  ['a new choice', "'EROFS'", "'EROFS' | 'EBUSY'", false],
  ['a change to what no entry reaches', 'hidden(): void', 'hidden(): number', false],
])('the listing of types judges %s', (_, from, to, breaks) => {
  expect(missing(listed(), listed(from, to)).length > 0).toBe(breaks);
});

test('a choice that is spelt like a declaration does not list it', () => {
  expect(listed("'EROFS'", "'hidden'").filter((line) => line.startsWith('function hidden'))).toEqual([]);
});

test.each([
  ['a lost short flag', '--size <N>', true],
  ['a lost value', '-s, --size', true],
  ['a renamed value', '-s, --size <BYTES>', false],
])('the listing of flags judges %s', (_, flags, breaks) => {
  const listedWith = (option: string) => listCommand(new Command('tool').option(option));
  expect(missing(listedWith('-s, --size <N>'), listedWith(flags)).length > 0).toBe(breaks);
});

test.each<[string, (tool: Command) => unknown, boolean]>([
  ['a new required flag', (tool) => tool.requiredOption('--size <N>'), true],
  ['a new required operand', (tool) => tool.argument('<file>'), true],
  ['a new optional operand', (tool) => tool.argument('[file]'), false],
  ['a new command with an operand', (tool) => tool.command('new').argument('<file>'), false],
])('the listing of flags judges %s', (_, change, breaks) => {
  const tool = new Command('tool');
  const released = listCommand(tool);
  change(tool);
  expect(newlyRequired(released, listCommand(tool)).length > 0).toBe(breaks);
});

test.each([
  ['readonly force: boolean;', true],
  ['onDone(): void;', true],
  ['readonly force?: boolean;', false],
])('the listing of types judges the new option %s', (member, breaks) => {
  const now = listed('readonly limits?', `${member}\n    readonly limits?`);
  expect(newlyDemanded(listed(), now).length > 0).toBe(breaks);
});
