import { stat } from 'node:fs/promises';
import { createImage } from '../../../drivers/image/index.js';
import type { ChipSpec } from '../../../hal/chips.js';
import { hasCode, LogfsError } from '../../../hal/errors.js';
import type { Flash, PowerFailSignal } from '../../../hal/flash.js';
import { Gate } from '../../../hal/gate.js';
import { blockSize, type Geometry } from '../../../hal/geometry.js';
import type { Detected } from '../../media/detect.js';
import { using } from '../../util/using.js';
import { type DeviceSpec, isPath, openDevice } from '../../volume/device.js';
import { stoppable } from '../../volume/views.js';
import { heeding } from '../heed.js';

export type ChipStage = 'reading' | 'checking' | 'erasing' | 'writing' | 'verifying';

/** What every job on a raw chip takes. */
export interface ChipJobOptions {
  /** For a device given by name whose geometry cannot be detected. */
  readonly chip?: ChipSpec;
  /** For `serial:PORT` or `serprog:PORT` on a UART. */
  readonly baud?: number;
  /** While it is up, no program or erase begins, and the job rejects with `EPOWERFAIL`. */
  readonly powerFail?: PowerFailSignal;
  /** Stops the job before its next call to the chip, with its reason. */
  readonly signal?: AbortSignal;
  /** Told of the bytes that are done in each stage, and awaited. */
  readonly onProgress?: (done: number, total: number, stage: ChipStage) => unknown;
  /** Told of what a person should know, such as data that is about to be erased. */
  readonly onWarning?: (warning: string) => void;
}

export interface BadBlockOptions {
  /** The chip's bad blocks, in place of the scan for marks. */
  readonly badBlocks?: readonly number[];
  /** @internal In place of `badBlocks`, for a list that means nothing without the chip's shape. */
  readonly listBadBlocks?: (geometry: Geometry) => readonly number[];
}

interface Access {
  readonly readOnly?: boolean;
  /** The shape of the image that the chip is to take or match. A blank file has it too. */
  readonly like?: Detected;
  /** A missing or empty file becomes a new image, which appears only once `work` has succeeded. */
  readonly creates?: boolean;
}

/** Opens a device for a job that works on a chip whatever it holds, and so needs only its shape. */
export async function withChip<Result>(
  device: DeviceSpec,
  options: ChipJobOptions,
  access: Access,
  work: (chip: Flash) => Promise<Result>,
): Promise<Result> {
  const { powerFail, signal } = options;
  const heed = signal && heeding(signal);
  const run = (backEnd: Flash): Promise<Result> => {
    const gate = new Gate(backEnd, { powerFail, readOnly: access.readOnly });
    return work(heed ? stoppable(gate, heed) : gate);
  };
  if (typeof device !== 'string') return run(device);
  if (!access.creates || !(await isMissing(device)))
    return using(await openLike(device, options, access), run);

  const chip = options.chip ?? access.like;
  if (!chip)
    throw new LogfsError('EINVAL', `the new image ${device} needs a shape`, { remedy: 'give a shape' });
  const image = await createImage(device, chip);
  try {
    const result = await run(image);
    await image.commit(heed);
    return result;
  } finally {
    await image.discard();
  }
}

export function openChip(
  name: string,
  { chip, baud, onWarning }: ChipJobOptions,
  readOnly?: boolean,
): Promise<Flash> {
  return openDevice(name, { chip, baud, onWarning, readOnly }).catch((error: unknown) => {
    if (!hasCode(error, 'ENOVOLUME') || chip) throw error;
    throw new LogfsError('ENOVOLUME', `${name} has no logfs volume to tell its shape`, {
      remedy: 'give a shape',
    });
  });
}

async function isMissing(name: string): Promise<boolean> {
  if (!isPath(name)) return false;
  const stats = await stat(name).catch(() => undefined);
  return !stats || (stats.isFile() && stats.size === 0);
}

async function openLike(name: string, options: ChipJobOptions, { like, readOnly }: Access): Promise<Flash> {
  const openAs = (chip: ChipSpec): Promise<Flash> => openChip(name, { ...options, chip }, readOnly);
  const found = await openChip(name, options, readOnly).catch((error: unknown) => {
    if (!like || !hasCode(error, 'ENOVOLUME')) throw error;
    return openAs(like).catch(() => Promise.reject(error));
  });
  // A NOR chip erases blocks of several sizes, so it is given the image's.
  const { geometry } = found;
  const mayChoose = !options.chip && !isPath(name) && !/^sim:/i.test(name) && geometry.spareSize === 0;
  if (!mayChoose || like?.geometry.spareSize !== 0 || blockSize(like.geometry) === blockSize(geometry))
    return found;
  await found.close();
  return openAs({
    ...like.geometry,
    blocks: Math.floor((blockSize(geometry) * geometry.blocks) / blockSize(like.geometry)),
  });
}
