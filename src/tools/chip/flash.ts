import { isErased } from '../../../hal/bytes.js';
import { hasCode, LogfsError } from '../../../hal/errors.js';
import type { Flash, Traits } from '../../../hal/flash.js';
import { type Geometry, plainGeometry, rawBlockSize } from '../../../hal/geometry.js';
import { homeOf, type Region } from '../../media/block.js';
import { layoutOf } from '../../media/layouts.js';
import type { DeviceSpec } from '../../volume/device.js';
import { format } from '../../volume/format.js';
import { withTraits } from '../../volume/views.js';
import { replayIfAny, surveyChip } from './bad-blocks.js';
import { progressOf } from './blocks.js';
import { type ImageSource, withImageAndChip } from './image-source.js';
import type { BadBlockOptions, ChipJobOptions } from './job.js';
import { planRawCopy, weighRawCopy } from './raw-copy.js';
import { type Move, RawWriter } from './raw-writer.js';
import { withStandIn } from './scratch.js';
import { copyTree, storedBytes } from './tree.js';
import { compareVolumes, explainDamage, type Original, openOriginal } from './volume-copy.js';

export interface FlashOptions extends ChipJobOptions, BadBlockOptions {
  /** Replaces what the chip holds where the image goes, which is otherwise refused with `EEXIST`. */
  readonly force?: boolean;
  /** Copies byte for byte, even if the image holds a volume. */
  readonly raw?: boolean;
  /** Gives the image's volume the rest of the chip. */
  readonly grow?: boolean;
  /** Writes data that lies where bad-block marks do. */
  readonly dataAtMarks?: boolean;
}

export interface FlashReport {
  /** The chip's. */
  readonly geometry: Geometry;
  /** The blocks of the volume that was laid out anew, or `null` if all went on byte for byte. */
  readonly volume: { readonly firstBlock: number; readonly blocks: number } | null;
  /** The blocks that went on byte for byte. */
  readonly moves: readonly Move[];
  /** Blocks with data that stay as they were, since the image leaves them blank. */
  readonly kept: readonly number[];
  /** Blocks of the image that were left out for their bad-block marks. */
  readonly markedInImage: readonly number[];
  /** The chip's bad blocks, old and new. */
  readonly badBlocks: readonly number[];
  /** Bits that read back wrong, all within what the ECC corrects. */
  readonly flippedBits: number;
}

/** Copies an image to a chip, and reads it back. A device that is a missing file becomes a new image. */
export function flashImage(
  image: ImageSource,
  device: DeviceSpec,
  options: FlashOptions = {},
): Promise<FlashReport> {
  return withImageAndChip(image, device, options, 'write', ({ image, chip, holdsVolume }) => {
    if (holdsVolume && !options.raw) return flashVolume(image, chip, options);
    if (!options.grow) return flashRaw(image, chip, options);
    throw new LogfsError('EINVAL', 'only a volume can grow, and not an image that is copied byte for byte');
  });
}

/** Copies byte for byte. Both have the same pages and blocks, and the chip may have more of them. */
export async function flashRaw(image: Flash, chip: Flash, options: FlashOptions): Promise<FlashReport> {
  const copy = await prepareRaw(image, chip, undefined, options);
  copy.announce();
  const report = await copy.write();
  const log = await replayIfAny(image);
  const mounts = async (): Promise<boolean> =>
    (await replayIfAny(chip, log?.medium.parameters.firstBlock))?.findings.gaps === 0;
  if (log?.findings.gaps === 0 && !(await mounts())) {
    const problem = "the bytes are on the chip, but its bad blocks keep the image's volume from mounting";
    throw new LogfsError('EIO', problem, { remedy: 'flash as a volume' });
  }
  return report;
}

/**
 * Makes a volume on the chip with the files and boot blocks of the image's, in the same range of blocks. What the
 * image holds around it is copied byte for byte. The volume exists only from the very last write.
 */
export async function flashVolume(image: Flash, chip: Flash, options: FlashOptions): Promise<FlashReport> {
  const onProgress = progressOf(options);
  const original = await openOriginal(image);
  const source = original.volume.mounted;
  const { parameters } = source.store.medium;
  const { firstBlock } = parameters;
  const range = { firstBlock, blocks: options.grow ? chip.geometry.blocks - firstBlock : parameters.blocks };
  const badBlocks = options.listBadBlocks?.(chip.geometry) ?? options.badBlocks;
  const coding = codingFor(original, chip);
  const around = await prepareRaw(
    image,
    chip,
    { image: parameters, chip: range },
    { ...options, badBlocks, listBadBlocks: undefined },
  );
  const total = storedBytes(source);
  let report: FlashReport | undefined;

  async function build(target: Flash, stage: 'checking' | 'writing'): Promise<void> {
    const size = rawBlockSize(chip.geometry);
    const volume = await format(target, {
      ...{ ...range, ...coding, badBlocks, force: options.force, home: homeOf(parameters) },
      boot: original.boot,
      bootSize: original.boot.length,
      clock: () => 0,
      marksEndsOnly: true,
      // Format does not await this, so a rejection takes effect at the next report that is awaited.
      onProgress: (done, all) => {
        if (stage === 'writing') onProgress('erasing', done * size, all * size).catch(() => {});
      },
      async populate({ mounted }) {
        if (stage === 'writing') report = await around.write();
        mounted.store.space.lendsSlack = true;
        await onProgress(stage, 0, total);
        const copying = copyTree(source, mounted, (done) => onProgress(stage, done, total));
        await (stage === 'checking' ? copying.catch(explainDamage) : copying);
      },
    });
    await volume.close();
  }

  await withStandIn(chip, (standIn) => build(standIn, 'checking')).catch(explainMisfit);
  around.announce();
  await build(chip, 'writing');
  const info = await compareVolumes(original, chip, onProgress).catch(explainMismatch);
  const { badBlocks: failed, flippedBits, ...rest } = report as FlashReport;
  return {
    ...rest,
    volume: range,
    badBlocks: [...new Set([...failed, ...info.badBlocks])].sort((a, b) => a - b),
    flippedBits: flippedBits + info.correctedBits,
  };
}

/** Does all that can refuse the copy of what goes on byte for byte. */
async function prepareRaw(
  image: Flash,
  chip: Flash,
  volume: { image: Region; chip: Region } | undefined,
  options: FlashOptions,
): Promise<{ announce(): void; write(): Promise<FlashReport> }> {
  if (chip.readOnly) throw new LogfsError('EROFS', 'the chip can only be read');
  const onProgress = progressOf(options);
  const survey = await surveyChip(chip, options);
  const copy = await planRawCopy(image, chip, survey, volume?.image, { ...options, onProgress });
  const inTheWay = options.grow && copy.image.used.find((block) => block > (volume?.image.firstBlock ?? 0));
  if (inTheWay)
    throw new LogfsError(
      'EINVAL',
      `the volume cannot grow: the image has other data after it, in block ${inTheWay}`,
    );
  const { cleared, kept, warning } = await weighRawCopy(chip, survey, copy, volume?.chip, options.force);
  // The volume in the image is to go on with the write unit that it has.
  const writeUnit = Math.max(image.traits?.writeUnit ?? 1, chip.traits?.writeUnit ?? 1);
  const target = chip.geometry.pageSize % writeUnit === 0 ? withTraits(chip, { writeUnit }) : chip;
  return {
    announce: () => warning && options.onWarning?.(warning),
    async write() {
      const writer = new RawWriter(target, copy.image, survey.bad, onProgress);
      return {
        geometry: plainGeometry(chip.geometry),
        volume: null,
        moves: await writer.write(copy.areas, cleared),
        kept,
        markedInImage: copy.image.markedBad,
        badBlocks: [...writer.bad].sort((a, b) => a - b),
        flippedBits: writer.flippedBits,
      };
    },
  };
}

/** A volume keeps its code and its write unit, unless the chip needs more. */
function codingFor({ volume, boot }: Original, chip: Flash): Pick<Traits, 'eccBits' | 'writeUnit'> {
  const layout = layoutOf(chip.geometry);
  const { tunable } = layout;
  if (!tunable) return {};
  const coding = {
    [tunable]: Math.max(volume.mounted.store.medium.coding[tunable] ?? 1, chip.traits?.[tunable] ?? 1),
  };
  if (layout.bootBlockSize(withTraits(chip, coding)) !== volume.boot.blockSize && !isErased(boot)) {
    const problem = `the chip writes ${coding.writeUnit} bytes at a time, which would change the size of the image's boot blocks`;
    throw new LogfsError('EINVAL', problem, {
      remedy: { name: 'format with the write unit', amount: coding.writeUnit },
    });
  }
  return coding;
}

function explainMisfit(cause: unknown): never {
  if (!hasCode(cause, 'ENOSPC', 'EROFS')) throw cause;
  const remedy = 'remove some files from the image, or use a chip with fewer bad blocks';
  throw new LogfsError('ENOSPC', `the volume does not fit the chip's good blocks: ${remedy}`, { cause });
}

function explainMismatch(cause: unknown): never {
  if (!(cause instanceof LogfsError) || !hasCode(cause, 'EIO', 'ENOVOLUME')) throw cause;
  throw new LogfsError('EIO', `the chip does not read back as written (${cause.message}): check the wiring`, {
    cause,
  });
}
