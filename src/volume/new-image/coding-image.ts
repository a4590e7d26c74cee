import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { NewImage } from '../../../drivers/image/index.js';
import { LogfsError } from '../../../hal/errors.js';
import type { Flash, Run, Traits } from '../../../hal/flash.js';
import { blockSize, type Geometry } from '../../../hal/geometry.js';
import { Queue } from '../../../hal/queue.js';
import { checkRun } from '../../../hal/run.js';
import { layoutOf } from '../../media/layouts.js';
import type { UncodedRun } from '../../media/tagged/large-page/page-codes.js';
import { assert } from '../../util/assert.js';
import { PageRing, type SharedRing, shareRing } from './page-ring.js';

/** A thread takes longer to start than a smaller image takes to write. */
const THREAD_AFTER_BYTES: number = 16 * 2 ** 20;
/** A volume takes its blocks from the start of the chip, and about so many more than its content fills. */
const USUAL_OVERHEAD = 1.05;
/** The thread keeps nothing, so a young generation of the usual size would be wasted. */
const THREAD_LIMITS = { maxYoungGenerationSizeMb: 2 };

/**
 * A new image whose large pages get their CRC and ECC, and are written, on a second thread. A program may reach
 * the file after its call has settled, which is safe because the image counts for nothing until its `commit`.
 */
export class CodingImage implements Flash {
  readonly geometry: Geometry;
  readonly traits?: Traits;
  readonly #image: NewImage;
  readonly #calls = new Queue();
  readonly #shared: SharedRing;
  readonly #ring: PageRing;
  #thread?: Worker;
  #bytesBeforeThread = availableParallelism() > 1 ? THREAD_AFTER_BYTES : Number.POSITIVE_INFINITY;
  #closing?: Promise<void>;

  constructor(image: NewImage) {
    this.geometry = image.geometry;
    this.traits = image.traits;
    this.#image = image;
    this.#shared = shareRing(image.geometry);
    this.#ring = new PageRing(this.#shared, (offset, bytes) => image.direct.file.write(offset, bytes));
  }

  /**
   * Gets ready for about so much content. The thread starts, and the blank end of the chip is written first, so
   * that the disk works all along and not only at the end. Content that is then refused has cost no more than itself.
   */
  expect(bytes: number, heed?: () => Promise<void> | void): Promise<void> {
    if (bytes < THREAD_AFTER_BYTES) {
      this.#bytesBeforeThread = Number.POSITIVE_INFINITY;
      return Promise.resolve();
    }
    if (bytes >= this.#bytesBeforeThread && layoutOf(this.geometry).name === 'large-page')
      this.#startThread();
    const filled = Math.ceil((bytes * USUAL_OVERHEAD) / blockSize(this.geometry));
    return this.#inTurn(() => {
      this.#ring.drain();
      return this.#image.direct.writeBlanks(Math.max(filled, this.geometry.blocks - filled), heed);
    });
  }

  read(run: Run, into: Uint8Array): Promise<void> {
    return this.#onceStored(run.block, () => this.#image.read(run, into));
  }

  program(run: Run | UncodedRun, data: Uint8Array): Promise<void> {
    if ('strength' in run) return this.#inTurn(() => this.#programLater(run, data));
    return this.#onceStored(run.block, () => this.#image.program(run, data));
  }

  erase(block: number): Promise<void> {
    return this.#onceStored(block, () => this.#image.erase(block));
  }

  async sync(): Promise<void> {}

  /** Stores what is left, and ends the thread. The image stays open, for its `commit` or `discard`. */
  close(): Promise<void> {
    this.#closing ??= this.#calls.run(async () => {
      try {
        this.#ring.drain();
        void this.#thread?.terminate();
      } catch (error) {
        // The thread may still be writing, and the file is about to be closed.
        await this.#thread?.terminate();
        throw error;
      }
    });
    return this.#closing;
  }

  #inTurn(call: () => Promise<void>): Promise<void> {
    return this.#closing
      ? Promise.reject(new LogfsError('EBADF', 'the image is closed'))
      : this.#calls.run(call);
  }

  #onceStored(block: number, call: () => Promise<void>): Promise<void> {
    return this.#inTurn(() => {
      this.#ring.drain(block);
      return call();
    });
  }

  async #programLater(run: UncodedRun, data: Uint8Array): Promise<void> {
    checkRun(this.geometry, run, data);
    assert(await this.#image.direct.setAside(run), 'pages are programmed whole, once and in order');
    this.#ring.add(run, data);
    this.#bytesBeforeThread -= data.length;
    if (this.#bytesBeforeThread <= 0) this.#startThread();
  }

  /** Where no thread can start, as in a bundle that lacks its script, this one does all of the work. */
  #startThread(): void {
    this.#bytesBeforeThread = Number.POSITIVE_INFINITY;
    const workerData = { shared: this.#shared, descriptor: this.#image.direct.file.descriptor };
    try {
      this.#thread = new Worker(new URL('./coding-worker.js', import.meta.url), {
        workerData,
        execArgv: [],
        resourceLimits: THREAD_LIMITS,
      });
      this.#thread.on('error', () => {}).unref();
    } catch {
      // Node's permission model refuses a thread at once.
    }
  }
}
