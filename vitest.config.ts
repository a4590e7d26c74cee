import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** These cut the power at every operation, fill whole chips, or run campaigns, and so take most of the time. */
const EXHAUSTIVE = [
  'test/{fuzz,lab,safety}/**/*.test.ts',
  'test/boot/{cuts,releases,second-environment}.test.ts',
  'test/cli/files/links.test.ts',
  'test/cli/shared/device.test.ts',
  'test/drivers/serial/bridge.test.ts',
  'test/journal/{anchors,short-mounts}.test.ts',
  'test/formats/journaled.test.ts',
  'test/logfs/model.test.ts',
  'test/logfs/logs/inferno/{images,replay}.test.ts',
  'test/media/detect.test.ts',
  'test/ninep/crowd.test.ts',
  'test/tools/chip/flash.test.ts',
  'test/volume/{format,gate}.test.ts',
];

/** Each takes minutes. Vitest starts large files first, and one of these that began last would run on alone. */
const LONGEST = /\/(bench|boot-linux|campaign|mtd|ninep-rootfs)\.test\.ts$/;

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isLong = ({ moduleId }: TestSpecification): number => Number(LONGEST.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isLong(b) - isLong(a));
  }
}

export default defineConfig({
  test: {
    // Vitest would leave one core idle, which on a small machine is half of it.
    maxWorkers: availableParallelism(),
    sequence: { sequencer: LongestFirst },
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/system/**', ...EXHAUSTIVE],
          testTimeout: 120_000,
        },
      },
      { test: { name: 'exhaustive', include: EXHAUSTIVE, testTimeout: 300_000 } },
      {
        test: {
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 600_000,
        },
      },
    ],
  },
});
