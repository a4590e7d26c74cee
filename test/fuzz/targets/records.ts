import type { Random } from '../../../hal/random.js';
import type { LogState } from '../../../src/logfs/log.js';
import { MAX_ID, MAX_TIME, MODE_BITS } from '../../../src/logfs/nodes.js';
import type { LogRecord } from '../../../src/logfs/records.js';
import { edgeNumber } from '../mutate.js';

const NAMES = [
  'f0',
  'f1',
  'etc',
  'net',
  'new',
  '',
  '.',
  '..',
  'a/b',
  'a\0',
  '.logfs-draft-1',
  'n'.repeat(417),
];
const OWNERS = ['inferno', 'inferno', 'bob', '', '\n', 'o'.repeat(64)];
const XATTRS = ['user.a', 'security.capability', '', 'a\0b'];

/** A record that is well formed, about entries and blocks that mostly exist, and that no writer would have made. */
export function wildRecord(random: Random, { tree, segments, medium }: LogState): LogRecord {
  const ids = tree.ids();
  const fresh = () =>
    Math.min(MAX_ID, random.pick([tree.highestId + random.between(1, 3), edgeNumber(random, MAX_ID)]));
  const id = () => (random.chance(0.8) ? random.pick(random.pick([ids, ids.slice(0, 3)])) : fresh());
  const newId = () => (random.chance(0.8) ? fresh() : id());
  const maybe = <Value>(value: Value) => (random.chance(0.4) ? value : undefined);
  const [name, uid, gid, muid] = [NAMES, OWNERS, OWNERS, OWNERS].map((texts) => random.pick(texts));
  const [mode, mtime] = [random.below(MODE_BITS + 1), edgeNumber(random, MAX_TIME)];
  const place = () => edgeNumber(random, tree.rules.maxFileSize);
  const subject = id();
  const stamp = {
    id: subject,
    mtime,
    muid,
    version: maybe(edgeNumber(random, 2 ** 32 - 1)) ?? tree.get(subject)?.version,
  };
  const create = { type: 'create', id: newId(), parent: id(), name, mode, mtime, uid, gid } as const;
  const block = random.pick(medium.pool.inUse(random.pick(['data', 'data', 'log', undefined])));
  const inline = random.bytes(random.below(40));
  const paper: LogRecord[] = [
    { ...create, folder: random.chance(0.5) },
    { type: 'remove', ...stamp },
    { type: 'truncate', ...stamp, length: place() },
    {
      type: 'write',
      ...stamp,
      offset: place(),
      segment: segments.lost,
      at: 0,
      length: inline.length,
      inline,
    },
    {
      type: 'write',
      ...stamp,
      offset: place(),
      segment: block ? segments.of(block) : segments.lost,
      at: edgeNumber(random, medium.capacity('data')),
      length: edgeNumber(random, 0xffff),
    },
    { type: 'wstat', id: id(), parent: maybe(id()), name: maybe(name), mode: maybe(mode), uid: maybe(uid) },
  ];
  const unix: LogRecord[] = [
    {
      ...create,
      folder: false,
      detail: random.chance(0.7) ? { type: 'symlink', target: name } : { type: 'fifo' },
    },
    { type: 'link', id: newId(), parent: id(), node: id(), name, mtime },
    { type: 'inherit', id: id(), from: id() },
    { type: 'xattr', id: id(), ctime: mtime, changes: [[random.pick(XATTRS), maybe(inline)]] },
  ];
  return random.pick(tree.rules.holds.length > 0 ? [...paper, ...unix] : paper);
}
