import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Reads what `-fcallgraph-info=su` has left in a folder, and gives the deepest stack below a function. */
export function readCallGraph(folder: string) {
  const names = readdirSync(folder).filter((name) => name.endsWith('.ci'));
  const graph = names.map((name) => readFileSync(join(folder, name), 'utf8')).join('');
  const sized = graph.matchAll(/title: "([^"]+)" label: "[^"]*?(\d+) bytes \(static\)/g);
  const frames = new Map([...sized].map(([, name, bytes]) => [name, Number(bytes)]));
  const calls = [...graph.matchAll(/sourcename: "([^"]+)" targetname: "([^"]+)"/g)];
  const known = new Map<string, number>();

  return function stackOf(name: string, isInLog = false): number {
    // The only such call is that of the caller's own `read`.
    if (name === '__indirect_call') return 0;
    const frame = frames.get(name);
    if (frame === undefined) throw new Error(`${name} has no frame of a fixed size`);
    const key = `${name} ${isInLog}`;
    // Only a page of a checkpoint has to be looked up among the blocks, and a pass over the log reads none.
    const callees = calls
      .flatMap(([, from, to]) => (from === name ? to : []))
      .filter((to) => !(isInLog && name === 'logfs_load_page' && to === 'logfs_first_block'));
    const staysInLog = isInLog || name === 'logfs_next_record' || name === 'logfs_next_frame';
    const depth = known.get(key) ?? frame + Math.max(0, ...callees.map((to) => stackOf(to, staysInLog)));
    known.set(key, depth);
    return depth;
  };
}
