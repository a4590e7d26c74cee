import { onfiCrc, PARAMETER_PAGE_SIZE } from '../../../drivers/onfi/parameter-page.js';
import type { Random } from '../../../hal/random.js';
import { chipOnBus } from '../../drivers/onfi/rig.js';
import { spiChip } from '../../drivers/spi/rig.js';
import { mutateInPlace } from '../mutate.js';
import { inSimulatedTime } from '../simulated-time.js';
import type { Target } from '../target.js';
import { drive } from './drive.js';

/** Where the fields are that a driver heeds. */
const SFDP_FIELDS = [
  [4, 24],
  [0x30, 0x38],
  [0x4c, 0x70],
  [0, 256],
];
const ONFI_FIELDS = [
  [4, 16],
  [80, 104],
  [92, 114],
  [4, 254],
];

function mutateFields(random: Random, bytes: Uint8Array, fields: number[][]) {
  for (let count = random.between(1, 3); count > 0; count--)
    mutateInPlace(random, bytes.subarray(...random.pick(fields)));
}

/** A chip whose ID is not listed, so that the driver goes by its table. */
export const SFDP: Target = {
  name: 'sfdp',
  quick: 40,
  reaches: ['believed another shape', 'used', 'refused'],
  trial: (trial) =>
    inSimulatedTime(async () => {
      const { random } = trial;
      const [name, blocks] = random.pick([
        ['W25Q64JV', 128],
        ['W25Q256JV', 512],
      ] as const);
      const sfdp = Buffer.from(await spiChip(name).send('5A 00 00 00 00', 256));
      mutateFields(random, sfdp, SFDP_FIELDS);
      const flash = await spiChip(name, { sfdp, id: [0x68, 0x40, 0x22] }).open();
      if (flash.geometry.blocks !== blocks) trial.note('believed another shape');
      await drive(flash, trial);
    }),
};

/** Three copies of a page with a right CRC, which may point to an extended page that has one too. */
function forgePages(random: Random, copies: Uint8Array) {
  const page = Buffer.from(copies.subarray(0, PARAMETER_PAGE_SIZE));
  const extended = Buffer.alloc(48).fill('EPPS', 2, 6).fill(2, 16, 17).fill(8, 32, 33);
  if (random.chance(0.3)) [page[12], page[112]] = [extended.length / 16, 0xff];
  mutateFields(random, page, ONFI_FIELDS);
  mutateInPlace(random, extended);
  page.writeUInt16LE(onfiCrc(page.subarray(0, -2)), page.length - 2);
  extended.writeUInt16LE(onfiCrc(extended.subarray(2)));
  return Buffer.concat([page, page, page, extended]);
}

export const ONFI: Target = {
  name: 'onfi',
  quick: 40,
  reaches: ['believed another shape', 'used', 'refused'],
  async trial(trial) {
    const { array, open } = chipOnBus(undefined, {
      editParameterPages: (copies) => forgePages(trial.random, copies),
    });
    const flash = await open();
    if (flash.geometry.blocks !== array.geometry.blocks) trial.note('believed another shape');
    await drive(flash, trial);
  },
};
