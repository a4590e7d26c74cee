import { expect, test } from 'vitest';
import { VirtualBoard } from '../../boards/virtual/board.js';
import { BridgeBus } from '../../drivers/serial/bridge-bus.js';
import { memoryLines } from '../../drivers/serial/line.js';
import { parseVersion } from '../../src/boot/images.js';
import { check, type ErrorCode, LogfsError } from '../../src/index.js';
import { type Note, readNotes, writeNotes } from '../../src/journal/notes.js';
import { MAX_SEQUENCE } from '../../src/media/tagged/tag.js';
import { ByteReader, ByteWriter, Malformed } from '../../src/util/bytes.js';
import { LARGE, NOR } from '../rigs/chips.js';
import { forgeEveryTag, mediumOn } from '../safety/forge.js';
import { populated } from '../safety/rig.js';

// What the fuzzers have found, each in a form that does not depend on a seed.

test.each([LARGE, NOR])('$name: a volume that claims to have no boot block is refused', async (chip) => {
  const flash = await populated(chip);
  await forgeEveryTag(await mediumOn(flash), { bootBlocks: 0 });
  await expect(check(flash)).rejects.toMatchObject({
    code: 'EIO',
    message: expect.stringMatching(/no boot block/),
  });
});

test('a note gives no number that a tag cannot hold', () => {
  const region = { firstBlock: 0, blocks: 40 };
  function reread(...changes: Partial<Note>[]) {
    const writer = new ByteWriter();
    const usual = { state: 'data', eraseCount: 1, sequence: 1, label: 0 } as const;
    writeNotes(
      writer,
      changes.map((change, physical) => ({ ...usual, physical, ...change })),
      region,
      true,
    );
    return readNotes(new ByteReader(writer.bytes), region, true);
  }
  expect(reread({ state: 'boot', label: 39 }, { state: 'boot', label: 2 ** 32 })).toMatchObject([
    { label: 39 },
    { label: 40 },
  ]);
  expect(reread({ sequence: MAX_SEQUENCE - 1 }, { sequence: MAX_SEQUENCE })).toHaveLength(2);
  expect(() => reread({ sequence: MAX_SEQUENCE }, { sequence: MAX_SEQUENCE + 1 })).toThrow(Malformed);
});

test('the record of an image cannot make it longer than the partition', () => {
  const shape = { count: 5, blockSize: 100 };
  expect(parseVersion('1-4 400 00000000', shape)?.blocks).toEqual([1, 2, 3, 4]);
  expect(parseVersion('1-4,1-1 500 00000000', shape)).toBeNull();
});

test.each([
  ['EROFS', 'is locked', 'EROFS', 'is locked'],
  ['EROFS', 'two\nlines\x1b[2J', 'EROFS', 'two?lines?[2J'],
  ['', 'no code', 'EIO', ' no code'],
  ['\x07odd', 'code', 'EIO', '?odd code'],
])("a board's fault %j %j has a code, and one line that is safe to print", async (sent, text, code, line) => {
  const lines = memoryLines();
  const run = () => Promise.reject(new LogfsError(sent as ErrorCode, text));
  new VirtualBoard(lines.board, { run, close: async () => {} });
  const bus = await BridgeBus.connect(lines.host);
  await expect(bus.run([{ target: 0, writes: false, steps: [] }])).rejects.toMatchObject({
    code,
    message: `the board reports: ${line}`,
  });
  await bus.close();
});
