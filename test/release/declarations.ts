// Lists what can be reached from a module's emitted types, one fact a line, so that an addition only adds lines.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

interface Origin {
  file: string;
  name: string;
}

interface Module {
  /** The lines of each declaration, its overloads included. */
  declared: Map<string, string[]>;
  /** What it imports or exports again, by its name here. */
  borrowed: Map<string, Origin>;
  /** Where something is exported as a type only, there is no value. */
  exported: { name: string; typeOnly: boolean }[];
}

const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|function|const) (\w+)/;
const BORROWING = /^(import|export) (type )?\{(.*)\} from '(\..*)\.js';$/;

function parse(file: string): Module {
  const module: Module = { declared: new Map(), borrowed: new Map(), exported: [] };
  let lines: string[] = [];
  for (const line of readFileSync(file, 'utf8').split('\n')) {
    const [, verb, allTypes, names, from] = BORROWING.exec(line) ?? [];
    for (const [, type, name, alias = name] of names?.matchAll(/(type )?(\w+)(?: as (\w+))?/g) ?? []) {
      module.borrowed.set(alias, { file: join(dirname(file), `${from}.d.ts`), name });
      if (verb === 'export') module.exported.push({ name: alias, typeOnly: Boolean(allTypes ?? type) });
    }
    const name = DECLARATION.exec(line)?.[1];
    if (name) {
      lines = module.declared.get(name) ?? [];
      module.declared.set(name, lines);
      if (line.startsWith('export'))
        module.exported.push({ name, typeOnly: / (type|interface) /.test(line) });
    }
    if (name || /^[ }]/.test(line)) lines.push(line.replace(/^(export )?(declare )?/, ''));
  }
  return module;
}

/** A member in braces gets a line of its own, after the start of what it is nested in. */
function flatten(name: string, lines: readonly string[]): string[] {
  const facts: string[] = [];
  const open: { text: string; path: string }[] = [];
  for (const line of lines.map((text) => text.trim())) {
    if (/^(#private|private )/.test(line)) continue;
    const outer = line.startsWith('}') ? open.pop() : undefined;
    const text = outer ? `${outer.text}…${line}` : line;
    const within = open.at(-1)?.path;
    const own = within ? `${within}.${/^(?:readonly |get |static )*([\w'[\].-]+)/.exec(text)?.[1]}` : name;
    if (text.endsWith('{')) open.push({ text, path: own });
    else facts.push(within ? `${within}: ${text}` : text);
  }
  return facts.flatMap((fact) => {
    const [, head, choices] = /^(type \w+) = ('[^']*'(?: \| '[^']*')+);$/.exec(fact) ?? [];
    return choices?.split(' | ').map((choice) => `${head} has ${choice}`) ?? fact;
  });
}

/** `entries` has the declaration file of each name by which the package can be imported. */
export function listDeclarations(entries: Record<string, string>): string[] {
  const modules = new Map<string, Module>();
  const moduleAt = (file: string) =>
    modules.get(file) ?? (modules.set(file, parse(file)).get(file) as Module);
  const facts: string[] = [];
  const seen = new Set<string>();

  function visit({ file, name }: Origin): void {
    if (seen.has(`${file} ${name}`)) return;
    seen.add(`${file} ${name}`);
    const { declared, borrowed } = moduleAt(file);
    const origin = borrowed.get(name);
    if (origin) visit(origin);
    const lines = declared.get(name) ?? [];
    facts.push(...flatten(name, lines));
    // A word in quotes is text, and one before a colon or a bracket names a member or a parameter. Neither is a type.
    const unquoted = lines.join('\n').replace(/'[^'\n]*'/g, '');
    for (const [word] of unquoted.matchAll(/\b\w+\b(?!\??[:(])/g)) visit({ file, name: word });
  }

  for (const [entry, file] of Object.entries(entries)) {
    for (const { name, typeOnly } of moduleAt(file).exported) {
      facts.push(`${entry} exports ${name}`, ...(typeOnly ? [] : [`${entry} exports ${name} as a value`]));
      visit({ file, name });
    }
  }
  return facts;
}
