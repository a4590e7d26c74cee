import { statSync } from 'node:fs';
import type { Chip } from '../../../hal/chips.js';
import { hasCode, LogfsError } from '../../../hal/errors.js';
import { rawBlockSize } from '../../../hal/geometry.js';
import { type BlankVolume, blankLike, blocksNeeded } from '../../tools/files/blocks-needed.js';
import { checkTreeFits } from '../../tools/files/fit.js';
import type { TreeJobOptions } from '../../tools/files/job.js';
import { asWholeVolume, bytesOf, type SourceTree } from '../../tools/files/source-tree.js';
import { storeTree } from '../../tools/files/store-tree.js';
import type { Files } from '../../volume/files.js';
import { isFolder, type SourceFlags, scanSource, sourceOptions, tarSource } from '../files/source.js';
import type { DeviceFlags } from '../shared/device.js';
import { UsageError } from '../shared/failure.js';
import { checkNotSameFile, hostPath } from '../shared/host-paths.js';
import type { Io } from '../shared/io.js';
import { noteProblems } from '../shared/job.js';

export interface FromFlags extends SourceFlags, DeviceFlags {
  readonly from?: string;
  readonly badBlocks?: string;
  readonly bootSize?: number;
}

/** For a device whose size is known only once it is open. */
const LARGEST_DEVICE = 64 * 2 ** 30;

/** The folder or the tar of `--from`. */
export class Filling {
  readonly #io: Io;
  readonly #tree: SourceTree;
  /** What the call says of the volume, until one has been seen. */
  #volume?: BlankVolume;

  private constructor(io: Io, tree: SourceTree, volume?: BlankVolume) {
    this.#io = io;
    this.#tree = tree;
    this.#volume = volume;
  }

  /** Lists it, and refuses one that is broken, before the device is opened. */
  static async scan(io: Io, dev: string, flags: FromFlags): Promise<Filling | undefined> {
    const { from, firstBlock, bootSize, chip = flags.geometry } = flags;
    if (from === undefined && (flags.archive || flags.dereference))
      throw new UsageError('-a and -L go with --from');
    if (from === undefined) return undefined;
    if (from === '-' && flags.badBlocks === '-')
      throw new UsageError('only one of --from and --bad-blocks can be standard input');
    // With a slash, -a takes a link to a folder for that folder.
    const tree = await (isFolder(from)
      ? scanSource(io, flags.archive ? from.replace(/\/?$/, '/') : from, dev, flags)
      : scanTarFile(io, from, dev, chip, flags));
    return new Filling(
      io,
      asWholeVolume(tree),
      chip && flags.badBlocks === undefined ? { chip, firstBlock, bootSize } : undefined,
    );
  }

  get bytes(): number {
    return bytesOf(this.#tree);
  }

  check(files: Files): void {
    this.#volume = blankLike(files);
    checkTreeFits(files, this.#tree, '/', noteProblems(this.#io));
  }

  store(files: Files, options: TreeJobOptions): Promise<void> {
    this.#volume = blankLike(files);
    return storeTree(files, this.#tree, '/', { ...noteProblems(this.#io), ...options });
  }

  /** Adds to a refusal for want of space how many blocks would do. */
  async explain(error: unknown): Promise<unknown> {
    if (!(error instanceof LogfsError) || !hasCode(error, 'ENOSPC') || !this.#volume) return error;
    // This computer's own disk is full.
    if (error.cause) return error;
    const blocks = await blocksNeeded(this.#tree, this.#volume, this.#io.catchInterrupt());
    if (blocks === undefined) return error;
    return new LogfsError('ENOSPC', `${error.message}; ${blocks} blocks would do`, { remedy: error.remedy });
  }

  close(): void {
    this.#tree.close?.();
  }
}

async function scanTarFile(
  io: Io,
  from: string,
  dev: string,
  chip: Chip | undefined,
  flags: FromFlags,
): Promise<SourceTree> {
  if (from !== '-') checkNotSameFile(hostPath(from), dev);
  const { NotATar } = await import('../../tools/tar/members.js');
  const { scanTar } = await import('../../tools/tar/unpack.js');
  const { tar, name } = tarSource(io, from);
  const room = chip
    ? rawBlockSize(chip.geometry) * chip.geometry.blocks
    : statSync(dev, { throwIfNoEntry: false })?.size || LARGEST_DEVICE;
  return scanTar(tar, room, { ...sourceOptions(io, flags), name, signal: io.catchInterrupt() }).catch(
    (error: unknown) => {
      throw error instanceof NotATar
        ? new UsageError(`--from needs a folder or a tar, and ${error.message}`)
        : error;
    },
  );
}
