import { setImmediate as nextTurn } from 'node:timers/promises';
import { type ChipSpec, resolveChip } from '../../hal/chips.js';
import { LogfsError } from '../../hal/errors.js';
import type { Flash, Run } from '../../hal/flash.js';
import { DraftFile } from './draft-file.js';
import type { HostFile } from './host-file.js';
import { ImageCells } from './image-cells.js';
import { ImageFlash } from './image-flash.js';

type Heed = () => Promise<void> | void;

/** A blank image in the making. Its `sync` and `close` store nothing: end it with `commit` or `discard`. */
export interface NewImage extends Flash {
  /** Closes the image if need be, and puts it at its path, whole and durable, over any file there. */
  commit(): Promise<void>;
  /** @internal `heed` is awaited along the way, and leaves the path as it was by rejecting. */
  commit(heed?: Heed): Promise<void>;
  /** Leaves the path as it was. After `commit` it does nothing, so it suits a `finally`. */
  discard(): Promise<void>;
  /** @internal */
  readonly direct: DirectAccess;
}

/** @internal Lets pages go to a new image's file by another way than `program`, such as from a second thread. */
export interface DirectAccess {
  readonly file: Pick<HostFile, 'descriptor' | 'write'>;
  /**
   * Counts a run as programmed, if it is of blank, whole pages. The caller writes them to the file before it
   * next uses that block, and before the image ends.
   */
  setAside(run: Run): Promise<boolean>;
  /** Writes now the blank blocks from this one on, which `commit` would have to wait for. They stay usable. */
  writeBlanks(firstBlock: number, heed?: Heed): Promise<void>;
}

const WRITEBACK_BYTES = 4 * 2 ** 20;

/** Keeps the disk busy while the image is built, so that little is left to wait for at the end. */
class Writeback {
  running?: Promise<void>;
  readonly #file: HostFile;
  readonly #cells: ImageCells;
  #nextAt = WRITEBACK_BYTES;

  constructor(file: HostFile, cells: ImageCells) {
    this.#file = file;
    this.#cells = cells;
  }

  afterWrite(): Promise<void> | undefined {
    if (this.#cells.bytesWritten < this.#nextAt) return undefined;
    this.#nextAt = this.#cells.bytesWritten + WRITEBACK_BYTES;
    this.running ??= this.#file.flushInBackground().then(() => {
      this.running = undefined;
    });
    // The end of a flush is heard only when the event loop turns, and a build may never let it.
    return nextTurn();
  }
}

/** Begins a blank raw dump. Nothing appears at `path`, and no file there changes, before `commit`. */
export async function createImage(path: string, chip: ChipSpec): Promise<NewImage> {
  const { geometry, traits } = resolveChip(chip);
  const draft = await DraftFile.begin(path);
  const cells = new ImageCells(draft.file, geometry, 'new');
  const writeback = new Writeback(draft.file, cells);
  const flash = new ImageFlash(cells, { geometry, traits }, writeback);
  let ending: { readonly keep: boolean; readonly done: Promise<void> } | undefined;

  async function writeBlanks(firstBlock: number, heed?: Heed): Promise<void> {
    for (const _ of cells.writeBlanks(firstBlock)) {
      await writeback.afterWrite();
      await heed?.();
    }
  }

  async function end(keep: boolean, heed?: Heed): Promise<void> {
    try {
      await flash.close();
      if (keep) await writeBlanks(0, heed);
      await writeback.running;
      await heed?.();
      if (keep) await draft.publish();
    } finally {
      await writeback.running;
      draft.end();
    }
  }

  async function setAside(run: Run): Promise<boolean> {
    if (!cells.setAside(run)) return false;
    await writeback.afterWrite();
    return true;
  }

  return Object.assign(flash, {
    direct: { file: draft.file, setAside, writeBlanks },
    async commit(heed?: Heed): Promise<void> {
      ending ??= { keep: true, done: end(true, heed) };
      if (!ending.keep) throw new LogfsError('EBADF', 'the image was discarded');
      await ending.done;
    },
    async discard(): Promise<void> {
      ending ??= { keep: false, done: end(false) };
      // A failed commit has been reported to its own caller, and has cleaned up.
      await (ending.keep ? ending.done.catch(() => {}) : ending.done);
    },
  });
}
