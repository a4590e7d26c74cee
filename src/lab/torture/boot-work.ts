import type { Random } from '../../../hal/random.js';
import type { BootReader } from '../../boot/reader.js';
import type { FormatOptions } from '../../volume/format.js';
import type { ModelState } from './model.js';
import type { Operation } from './operations.js';
import type { Phase } from './striker.js';

/** One way to use the boot partition, and to see what it holds as a list of values. */
export interface BootWork {
  /** What a format is given, and the values that follow. */
  initial(): { options: FormatOptions; values: Buffer[] };
  readonly hasReleases?: boolean;
  next(state: ModelState, wanted?: Phase): Operation;
  read(boot: BootReader): Promise<Buffer[]>;
  /** Where there is a second environment: throws unless a reader that cannot read block 0 finds what it should. */
  checkWithoutFirst?(boot: BootReader): Promise<void>;
}

export interface BootSupplies {
  readonly random: Random;
  readonly blockSize: number;
  bytes(length: number): Buffer;
}

function operation(
  name: string,
  state: ModelState,
  values: readonly Buffer[][],
  run: Operation['run'],
): Operation {
  return {
    name,
    steps: values.map((boot) => ({ state: { ...state, boot } })),
    syncs: true,
    mustFit: true,
    run,
  };
}

/** Whole blocks. The values are the blocks. */
export function flatBootWork({ random, blockSize, bytes }: BootSupplies): BootWork {
  return {
    initial() {
      const values = [0, 1, 2].map(() => bytes(blockSize));
      return { options: { boot: Buffer.concat(values) }, values };
    },
    next(state) {
      const [index, content] = [random.below(state.boot.length), bytes(blockSize)];
      const run: Operation['run'] = (volume) => volume.boot.write(content, index);
      return operation(`boot write ${index}`, state, [state.boot.with(index, content)], run);
    },
    async read(boot) {
      const values: Buffer[] = [];
      for (let index = 0; index < boot.blocks; index++) values.push(await boot.read(index, 1));
      return values;
    },
  };
}

const IMAGE = 'kernel';
const NONE: Buffer = Buffer.alloc(0);

/** The environment and one named image. The values are two variables, the image and its previous version. */
export function bootKitWork({ random, blockSize, bytes }: BootSupplies): BootWork {
  return {
    initial: () => ({ options: { bootSize: 5 * blockSize }, values: [NONE, NONE, NONE] }),
    next(state) {
      const [variables, current, previous] = state.boot;
      if (random.chance(0.3)) {
        const value = String(random.next());
        const values = [Buffer.from(value + value), current, previous];
        return operation('boot env', state, [values], (volume) => volume.boot.setEnv({ a: value, b: value }));
      }
      if (previous.length > 0 && random.chance(0.3)) {
        return operation('boot rollback', state, [[variables, previous, current]], (volume) =>
          volume.boot.rollback(IMAGE),
        );
      }
      const image = Buffer.concat([random.bytes(8), bytes(random.below(2 * blockSize - 8))]);
      const values = [
        [variables, current, NONE],
        [variables, image, current],
      ];
      return operation(`boot install ${image.length}`, state, values, (volume) =>
        volume.boot.install(IMAGE, image),
      );
    },
    async read(boot) {
      const { a = '', b = '' } = await boot.env();
      const [image] = await boot.images();
      return [
        Buffer.from(a + b),
        image ? await boot.load(IMAGE) : NONE,
        image?.previous ? await boot.load(IMAGE, { previous: true }) : NONE,
      ];
    },
  };
}
