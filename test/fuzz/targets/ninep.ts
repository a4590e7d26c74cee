import assert from 'node:assert/strict';
import type { Random } from '../../../hal/random.js';
import { check, mount } from '../../../src/index.js';
import { Interpreter } from '../../../src/ninep/interpreter.js';
import { Share } from '../../../src/ninep/share.js';
import { Accounts } from '../../../src/tools/accounts.js';
import { formatOf, message, type Name, NONE, ORDWR, OWRITE, pack, type Version } from '../../ninep/client.js';
import { GROUP, PASSWD, VERSIONS } from '../../ninep/rig.js';
import { formatted, NOR, populate, SMALL } from '../../rigs/chips.js';
import { edgeNumber, mutate } from '../mutate.js';
import { mustSucceed, type Target } from '../target.js';
import { chipsBy } from './seed-volumes.js';

type Request = [name: Name, ...values: unknown[]];

const COMMON = 'walk walk read write write clunk remove';
const REQUESTS = {
  '9P2000': `${COMMON} open open create create stat wstat wstat wstat auth attach`,
  '9P2000.L': `${COMMON} statfs lopen lcreate symlink mknod rename readlink getattr setattr setattr xattrwalk
    xattrcreate readdir fsync lock getlock link mkdir renameat unlinkat lauth lattach`,
};
const ERROR_TYPES = [7, 107];
const PATHS = [['large'], ['etc'], ['large'], ['etc', 'net'], ['empty'], ['link'], []];
const FIDS = 14;
const WORDS =
  'etc net large empty link new new . .. a/b boot ctl sweep root alice user.a security.capability .logfs-draft-1'
    .split(' ')
    .concat('', 'a\0', 'x'.repeat(300), 'x'.repeat(5000));
const FLAGS = [1, 2, 0x10, 0x12, 0x40, 0x200, 0x241, 0o644, 0o10644, 0o20600, 0o7777, 0x800001ff, 0x600001b6];

/** Leaves fids on every kind of thing, some of them open, so that the requests after it get far. */
function opening(version: Version, random: Random): Request[] {
  const isLinux = version === '9P2000.L';
  const user = random.pick(['root', 'root', 'alice']);
  const attach = (fid: number, name: string): Request => [
    isLinux ? 'lattach' : 'attach',
    fid,
    NONE,
    user,
    name,
    NONE,
  ];
  const open = (fid: number, mode: number): Request => [isLinux ? 'lopen' : 'open', fid, mode];
  return [
    ['version', random.pick([256, 8192, 65_536, NONE]), version],
    attach(0, ''),
    ...PATHS.map((path, at): Request => ['walk', 0, at + 1, path]),
    ...[attach(8, 'boot'), attach(9, 'ctl')],
    ['walk', 8, 10, ['boot']],
    ['walk', 9, 11, ['ctl']],
    ...[open(1, ORDWR), open(2, 0), open(10, ORDWR), open(11, OWRITE)],
  ];
}

function wildRequest(version: Version, random: Random): Request {
  const name = random.pick(REQUESTS[version].split(/\s+/)) as Name;
  const word = () => random.pick(WORDS);
  const number = () =>
    random.pick([0, random.below(FIDS), random.pick(FLAGS), edgeNumber(random, 2 ** 54), NONE]);
  const values = [...formatOf(name)].map((code, at) => {
    const isText = !/\d/.test(code);
    if (at === 0) return random.below(FIDS);
    // A wstat is refused unless it leaves most fields alone.
    if (name === 'wstat' && random.chance(0.88)) return isText ? '' : NONE;
    if (code === 'S') return Array.from({ length: random.pick([0, 1, 1, 2, 17]) }, word);
    return isText ? word() : number();
  });
  if (name === 'wstat') {
    const size = 39 + pack('ssss', values.slice(-4)).length;
    values.splice(1, 2, size + 2, size);
  }
  return [name, ...values];
}

const chipFor = chipsBy(async (_, variant) => {
  const { flash, volume } = await formatted(variant % 3 === 2 ? SMALL : NOR);
  await populate(volume, 3000);
  await volume.chmod('/', 0o777);
  await volume.boot.setEnv({ bootdelay: '3' });
  if (variant % 3 !== 2) await volume.symlink('etc', '/link', { xattrs: { 'security.capability': 'value' } });
  await volume.close();
  return flash;
});

/** Whole messages, with their sizes mended. test/ninep/connection.test.ts sends broken frames to a socket. */
export const NINE_P: readonly Target[] = VERSIONS.map((version) => ({
  name: version,
  quick: 10,
  reaches: ['malformed', 'granted a mutated request', 'wrote'],
  async trial({ seed, random, note }) {
    const flash = await chipFor(seed);
    const volume = await mount(flash, { clock: () => 0 });
    const faults: Error[] = [];
    const share = new Share(volume, await Accounts.load(PASSWD, GROUP), {
      onError: (error) => faults.push(error),
    });
    const interpreter = new Interpreter(share);
    async function send([name, ...values]: Request, mutates = false) {
      const bytes = message(name, 0, ...values);
      const body = mutates ? mutate(random, bytes.subarray(7)) : bytes.subarray(7);
      if (7 + body.length > interpreter.messageBytes) return;
      const reply = await share.run(() => interpreter.answer({ type: bytes[4], body }));
      if (!reply) note('malformed');
      else if (mutates && !ERROR_TYPES.includes(reply.type)) note('granted a mutated request');
    }
    try {
      for (const request of opening(version, random)) await send(request, random.chance(0.01));
      for (let count = 0; count < 200; count++) await send(wildRequest(version, random), random.chance(0.2));
      await share.run(() => interpreter.end());
    } finally {
      await mustSucceed(share.close());
    }
    if (faults.length > 0)
      assert.fail(new Error(`the server was at fault: ${faults[0]}`, { cause: faults[0] }));
    if (volume.mounted.store.hasWritten) note('wrote');
    await mustSucceed(volume.close());
    // A client may write what it likes to the boot partition.
    const findings = (await mustSucceed(check(flash))).findings.filter(({ kind }) => !kind.includes('boot'));
    assert.deepEqual(findings, []);
  },
}));
