import { inspect } from 'node:util';
import type { ChipSpec } from '../../../hal/chips.js';
import { LogfsError } from '../../../hal/errors.js';
import type { FormatOptions } from '../../volume/format.js';
import type { Volume } from '../../volume/volume.js';

export interface CutOptions {
  /** The chip that is simulated. */
  readonly chip: ChipSpec;
  /** Also cuts in the middle of each program and erase. */
  readonly torn?: boolean | undefined;
  /** How the volume is made. Its `clock`, `owner` and `wearSpread` go to each mount too. */
  readonly format?: FormatOptions | undefined;
  /** Makes the state before. It runs once, is synced, and is never cut. */
  readonly prepare?: ((volume: Volume) => unknown) | undefined;
  /** Runs anew for each cut, on a mount of the state before. It must do the same each time. */
  readonly work: (volume: Volume) => unknown;
  /** Runs on a new mount after each cut. If the state is wrong, it throws or gives `false`. */
  readonly verify: (volume: Volume) => unknown;
  /** The `replay` of a failure. Only that cut is made. */
  readonly replay?: string | undefined;
}

const EXPECTED: Record<keyof CutOptions, { types: readonly string[]; what: string }> = {
  chip: { types: ['string', 'object'], what: "a chip's name or shape" },
  torn: { types: ['boolean', 'undefined'], what: 'true or false' },
  format: { types: ['object', 'undefined'], what: 'the options of format' },
  prepare: { types: ['function', 'undefined'], what: 'a function' },
  work: { types: ['function'], what: 'a function' },
  verify: { types: ['function'], what: 'a function' },
  replay: { types: ['string', 'undefined'], what: 'the replay of a failure' },
};

/** A misspelt option would test less than its writer thinks, so it is refused too. */
export function checkOptions(options: CutOptions): void {
  if (typeof options !== 'object' || options === null)
    throw new LogfsError('EINVAL', 'cutEverywhere needs an object with chip, work and verify');
  const names = Object.keys(EXPECTED) as (keyof CutOptions)[];
  const unknown = Object.keys(options).find((name) => !Object.hasOwn(EXPECTED, name));
  if (unknown !== undefined)
    throw new LogfsError('EINVAL', `there is no option ${inspect(unknown)}, only ${names.join(', ')}`);
  for (const name of names) {
    const { types, what } = EXPECTED[name];
    const value = options[name];
    if (value === null || !types.includes(typeof value))
      throw new LogfsError('EINVAL', `${name} must be ${what}, not ${inspect(value, { depth: -1 })}`);
  }
}
