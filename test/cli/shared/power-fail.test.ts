import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { logfs, scratchFolder } from '../rig.js';

const GEOMETRY = ['--geometry', '256+0x16x48'];

test('no command changes its device while the power is failing, and readers go on', async () => {
  const folder = scratchFolder();
  const [dev, other, value] = ['dev.img', 'other.img', 'value'].map((name) => join(folder, name));
  writeFileSync(value, '1\n');
  for (const image of [dev, other]) await logfs(['format', image, ...GEOMETRY]);
  const before = readFileSync(dev);
  for (const call of [
    ['format', dev, '--force'],
    ['put', dev, value, '/a'],
    ['mkdir', dev, '/a'],
    ['sweep', dev],
    ['boot', 'env', dev, 'a=1'],
    ['boot', 'install', dev, 'kernel', value],
    ['flash', other, dev, '--force'],
    ['flash', other, dev, '--force', '--raw'],
  ]) {
    const { status, stderr } = await logfs([...call, '--power-fail', value]);
    expect([status, stderr], call.join(' ')).toEqual([1, expect.stringContaining('the power is failing')]);
    expect(readFileSync(dev).equals(before), call.join(' ')).toBe(true);
  }
  expect((await logfs(['format', `${dev}.new`, ...GEOMETRY, '--power-fail', value])).status).toBe(1);
  expect(existsSync(`${dev}.new`)).toBe(false);
  expect((await logfs(['check', dev, '--power-fail', value])).status).toBe(0);
  expect((await logfs(['mkdir', dev, '/a', '--power-good', value])).status).toBe(0);
});

test.each([[['--power-fail', '']], [['--power-fail', 'a', '--power-good', 'b']]])(
  '%j is a wrong call',
  async (flags) => expect((await logfs(['mkdir', 'a.img', '/a', ...flags])).status).toBe(2),
);

test.each(['--power-fail', '--power-good'])('board refuses %s, which it would not heed', async (flag) => {
  const port = join(scratchFolder(), 'port');
  const { status, stderr } = await logfs(['board', port, '--chip', 'large', flag, 'value']);
  expect([status, stderr]).toEqual([2, expect.stringContaining(flag)]);
});
