import { createImage } from '../../drivers/image/index.js';
import { type ChipSpec, resolveChip } from '../../hal/chips.js';
import type { Flash } from '../../hal/flash.js';
import type { FormatPlan } from '../media/format-plan.js';
import { layoutOf } from '../media/layouts.js';
import { using } from '../util/using.js';
import { type Attached, attach, type DeviceSpec, isPath } from './device.js';
import { Files } from './files.js';
import { planImage } from './formatting/image.js';
import type { FormatOptions } from './formatting/options.js';
import { planFormat } from './formatting/plan.js';
import { rehearseFormat } from './formatting/rehearsal.js';
import { logKindOf } from './layouts.js';
import { mount } from './mount.js';
import { administrator, Mounted } from './mounted.js';
import { CodingImage } from './new-image/coding-image.js';
import { droppingWrites, stoppable } from './views.js';
import { Volume } from './volume.js';

export type { FormatOptions };

/** Makes a volume and gives it mounted. An image that is missing is created, and appears only when whole. */
export function format(device: DeviceSpec, options: FormatOptions = {}): Promise<Volume> {
  return formatOr(device, options, async (path, chip) => {
    await buildImage(path, chip, options, async () => {});
    return mount(path, { ...options, chip });
  });
}

/** For a caller that only wants a look at the new volume. It spares a new image its second mount. */
export async function formatAndClose<Result>(
  device: DeviceSpec,
  options: FormatOptions,
  look: (volume: Volume) => Promise<Result>,
): Promise<Result> {
  const made = await formatOr(device, options, (path, chip) => buildImage(path, chip, options, look));
  return made instanceof Volume ? using(made, look) : made;
}

/** Formats a device in place, or else leaves it to `create`. */
async function formatOr<Created>(
  device: DeviceSpec,
  options: FormatOptions,
  create: (path: string, chip: ChipSpec) => Promise<Created>,
): Promise<Volume | Created> {
  if (!isPath(device)) return formatInPlace(device, options);
  const { inPlace, chip } = await planImage(device, options);
  return inPlace ? formatInPlace(device, { ...options, chip, replaces: true }) : create(device, chip);
}

async function buildImage<Result>(
  path: string,
  chip: ChipSpec,
  options: FormatOptions,
  look: (volume: Volume) => Promise<Result>,
): Promise<Result> {
  layoutOf(resolveChip(chip).geometry);
  const image = await createImage(path, chip);
  try {
    // Nothing is lost if a new image proves too small, so it needs no rehearsal.
    const blank = { force: true, badBlocks: options.badBlocks ?? [], checkAhead: undefined };
    const result = await using(new CodingImage(image), async (coding) => {
      if (options.expectedBytes !== undefined) await coding.expect(options.expectedBytes, options.heed);
      return using(await format(coding, { ...options, ...blank, addsCodes: true }), look);
    });
    await image.commit(options.heed);
    return result;
  } finally {
    await image.discard();
  }
}

async function formatInPlace(device: DeviceSpec, options: FormatOptions): Promise<Volume> {
  let { heed } = options;
  let plan: FormatPlan;
  async function prepare(backEnd: Flash): Promise<Flash> {
    const planned = await planFormat(heed ? stoppable(backEnd, () => heed?.()) : backEnd, options);
    plan = planned.plan;
    await lookAhead(planned.flash, plan, options);
    return planned.flash;
  }
  administrator(options);
  const volume = await attach(device, { ...options, prepare }, (attached) =>
    formatDevice(attached, plan, options),
  );
  // The volume exists now, and is not to be left unclosed.
  heed = undefined;
  return volume;
}

/** Goes as far as the empty volume, for `checkAhead` to look at, and writes nothing. */
async function lookAhead(flash: Flash, plan: FormatPlan, options: FormatOptions): Promise<void> {
  const { checkAhead, clock, owner } = options;
  if (!checkAhead) return;
  await rehearseFormat(
    (populate) =>
      attach(droppingWrites(flash), {}, (standIn) =>
        formatDevice(standIn, { ...plan, onProgress: undefined }, { clock, owner, populate }),
      ),
    checkAhead,
  );
}

function formatDevice(device: Attached, plan: FormatPlan, options: FormatOptions): Promise<Volume> {
  const caller = administrator(options);
  const logKind = logKindOf(device.flash.geometry);
  return device.monitor.during('format', async () => {
    const log = await logKind.format(device, plan);
    const mounted = new Mounted(device, log, options);
    const { store, bootBlocks, bootWriter } = mounted;
    await options.populate?.(new Files(mounted, caller));
    await mounted.run(async () => {
      const { count, blockSize: size } = bootBlocks;
      const content = options.boot ?? new Uint8Array(0);
      // The boot blocks come last, since on small-page they are what makes a volume exist.
      for (let index = 0; index < count; index++) {
        await store.maintain(() =>
          bootWriter.write(index, content.subarray(index * size, (index + 1) * size)),
        );
      }
      await store.sync();
      await log.endFormat();
    });
    return new Volume(mounted, caller);
  });
}
