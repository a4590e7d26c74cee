import { afterEach, describe, expect, test, vi } from 'vitest';
import { resolveChip } from '../../hal/chips.js';
import { Environment } from '../../src/boot/environment.js';
import { MarksBlock } from '../../src/boot/marks-block.js';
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
const NOR = resolveChip('256+0x16x48');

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
  'new content that leaves the other names of a file behind until later': [
    NOR,
    () =>
      breakMethod(Store, 'commit', async function (commit, node, records, ...rest) {
        const split = records.findIndex(({ type }) => type === 'inherit') + 1;
        if (split > 0) await commit(node, records.slice(0, split)).then(() => this.log.flush());
        return commit(node, records.slice(split), ...rest);
      }),
    /none of \d+ allowed states/,
  ],
  'a start that spends no try': [
    NOR,
    () => breakMethod(MarksBlock, 'spendTry', async () => true),
    /had no tries left/,
  ],
  'a second environment that is written only once': [
    NOR,
    () => {
      let written = false;
      breakMethod(BootWriter, 'write', async (write, index, content, ...rest) => {
        const isSecond = content.length > 0 && Environment.decode(Buffer.from(content), 'second');
        if (content.length === 0 && index === 0) written = false;
        if (!isSecond || !written) await write(index, content, ...rest);
        written ||= Boolean(isSecond);
      });
    },
    /without block 0/,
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
    const [chip, introduce, reason = /./] = FAULTS[name];
    const plan = (seed) => ({ chip, seed, cuts: 25, torn: chip !== SMALL });
    introduce();
    let seed = 1;
    let { failure } = await runTrial(plan(seed));
    while (!failure && seed < 100) ({ failure } = await runTrial(plan(++seed)));
    expect(failure).toMatch(reason);
    // The same trial passes without the fault, so it is the fault that was caught.
    vi.restoreAllMocks();
    expect((await runTrial(plan(seed))).failure).toBeUndefined();
  });
});
