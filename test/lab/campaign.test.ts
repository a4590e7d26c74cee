import { afterEach, describe, expect, test, vi } from 'vitest';
import { resolveChip } from '../../hal/chips.js';
import { BootWriter } from '../../src/boot/writer.js';
import { LogWriter } from '../../src/journal/append/log-writer.js';
import { NewVolume } from '../../src/journal/format/new-volume.js';
import { Journal } from '../../src/journal/journal.js';
import { runCampaign } from '../../src/lab/torture/campaign.js';
import { runTrial } from '../../src/lab/torture/trial.js';
import { CheckpointedLog } from '../../src/logfs/logs/checkpointed/checkpointed-log.js';
import { Implications } from '../../src/logfs/logs/inferno/implications.js';
import { SegmentReader } from '../../src/logfs/reader.js';
import { Space } from '../../src/logfs/space.js';
import { Store } from '../../src/logfs/store.js';
import { Upkeep } from '../../src/logfs/upkeep.js';

const SMALL = resolveChip('512+16x16x40');
const LARGE = resolveChip('2048+64x32x32');
const NOR = resolveChip('256+0x16x48');

describe('a seeded campaign', () => {
  test.each([
    ['small-page', SMALL, false],
    ['large-page', LARGE, true],
    ['nor', NOR, true],
  ])('finds no failure on %s, and cuts in every phase', async (_, chip, torn) => {
    const report = await runCampaign(chip, { cuts: 400, torn, seed: 1 });
    expect(report.failed).toEqual([]);
    expect(report.cuts).toBe(400);
    expect(report.torn > 200).toBe(torn);
    // Some phases get one cut in a hundred, so the first few hundred may miss one.
    let uncut = Object.keys(report.phases).filter((phase) => report.phases[phase] === 0);
    for (let seed = 100; uncut.length > 0 && seed < 130; seed++) {
      const { phases, failure } = await runTrial({ chip, seed, cuts: 25, torn });
      expect(failure).toBeUndefined();
      uncut = uncut.filter((phase) => phases[phase] === 0);
    }
    expect(uncut).toEqual([]);
  });

  test.each([
    ['a boot block with a torn last page reads the same throughout one mount', '2048+64x32x36', 1617],
    ['a half-erased block of anchors is not followed', '2048+64x32x36', 2067],
    ['a format begins in a block that the old volume can spare', '256+0x16x64', 3877],
    ['a volume goes on when both of its blocks for anchors fail', '2048+64x32x28', 30320],
  ])('shows that %s', async (_, shape, seed) => {
    const plan = { chip: resolveChip(shape), seed, cuts: 25, torn: true };
    expect((await runTrial(plan)).failure).toBeUndefined();
  });

  test('runs the same way each time, and its shards add up to it', async () => {
    const options = { cuts: 60, torn: true, seed: 9 };
    const whole = await runCampaign(NOR, options);
    const shards = [0, 1].map((index) => runCampaign(NOR, { ...options, shard: { index, count: 2 } }));
    const [first, second] = await Promise.all(shards);
    expect([first.cuts, second.cuts]).toEqual([35, 25]);
    expect(first.operations + second.operations).toBe(whole.operations);
  });
});

/** Replaces a method with one that is given the original. */
function breakMethod(type, name, broken) {
  const original = type.prototype[name];
  vi.spyOn(type.prototype, name).mockImplementation(function (...args) {
    return broken.call(this, original.bind(this), ...args);
  });
}

const FAULTS = {
  'erasing before the log is flushed': [
    NOR,
    () => {
      // The log lies to the assertion, so that it is the cuts which show the fault.
      vi.spyOn(CheckpointedLog.prototype, 'flushed', 'get').mockReturnValue(true);
      breakMethod(Upkeep, 'prepare', function (prepare) {
        this.releaseEmptied('dirty');
        return prepare();
      });
    },
  ],
  'logging before the data': [
    NOR,
    () =>
      breakMethod(Store, 'writeData', async function (writeData, file, data) {
        const { medium } = this;
        const write = medium.write.bind(medium);
        const commit = this.commit.bind(this);
        medium.write = async (block, page, bytes) => {
          if (block.kind !== 'data' || bytes.buffer !== data.buffer) return write(block, page, bytes);
          this.commit = async (...args) => {
            delete this.commit;
            await commit(...args);
            await this.log.flush();
            await write(block, page, bytes);
          };
        };
        return writeData(file, data).finally(() => delete medium.write);
      }),
  ],
  'trusting a torn last page': [
    NOR,
    () => {
      vi.spyOn(Journal.prototype, 'unsettled', 'get').mockReturnValue([]);
      // To go on after a seal is to trust it by right, so that path would hide the fault.
      vi.spyOn(LogWriter.prototype, 'wake').mockResolvedValue(false);
    },
  ],
  'a sync that does not flush': [
    NOR,
    () =>
      breakMethod(CheckpointedLog, 'flush', function (flush, announce) {
        return this.inlineRoom('') > 1900 && !announce ? Promise.resolve() : flush(announce);
      }),
  ],
  'erasing the old boot block first': [
    NOR,
    () =>
      breakMethod(Store, 'maintain', function (maintain, work) {
        breakMethod(BootWriter, 'write', async (write, index, ...rest) => {
          for (const block of this.medium.pool.inUse('boot'))
            if (block.label === index) await this.medium.flash.erase(block.physical);
          return write(index, ...rest);
        });
        return maintain(work).finally(() => BootWriter.prototype.write.mockRestore());
      }),
  ],
  'a sweep that forgets times and modes': [SMALL, () => breakMethod(Implications, 'restatements', () => [])],
  'formatting without ending the old volume first': [
    NOR,
    () => {
      breakMethod(NewVolume, 'begin', async () => {});
      breakMethod(NewVolume, 'openJournal', async function (openJournal) {
        NewVolume.prototype.begin.mockRestore();
        await this.begin().finally(() => breakMethod(NewVolume, 'begin', async () => {}));
        return openJournal();
      });
    },
  ],
  'returning damaged data as good': [
    NOR,
    () => breakMethod(SegmentReader, 'read', async (read, ...args) => (await read(...args)) || true),
  ],
  'promising space that is not there': [
    NOR,
    () => {
      const { get } = Object.getOwnPropertyDescriptor(Space.prototype, 'freeBytes');
      vi.spyOn(Space.prototype, 'freeBytes', 'get').mockImplementation(function () {
        return get.call(this) + 4096;
      });
    },
  ],
};

describe('the campaign catches', () => {
  afterEach(() => vi.restoreAllMocks());

  test('a trusted torn page only by tearing pages', async () => {
    FAULTS['trusting a torn last page'][1]();
    expect((await runCampaign(NOR, { cuts: 100, torn: false, seed: 1 })).failed).toEqual([]);
  });

  test.each(Object.keys(FAULTS))('%s', async (name) => {
    const [chip, introduce] = FAULTS[name];
    const plan = (seed) => ({ chip, seed, cuts: 25, torn: chip !== SMALL });
    introduce();
    let seed = 1;
    while (!(await runTrial(plan(seed))).failure) expect(++seed).toBeLessThan(100);
    // The same trial passes without the fault, so it is the fault that was caught.
    vi.restoreAllMocks();
    expect((await runTrial(plan(seed))).failure).toBeUndefined();
  });
});
