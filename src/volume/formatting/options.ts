import type { Geometry } from '../../../hal/geometry.js';
import type { Files } from '../files.js';
import type { VolumeOptions } from '../mounted.js';

/** Whatever is left out stays as the volume that is replaced has it. */
export interface FormatOptions extends Omit<VolumeOptions, 'readOnly'> {
  /** The volume takes `blocks` from `firstBlock`: by default, all of the chip. */
  readonly blocks?: number;
  /** The least that the boot partition holds, in bytes. It has three blocks or more. */
  readonly bootSize?: number;
  /** What the boot partition starts with. */
  readonly boot?: Uint8Array;
  /** On large-page: the least bits to correct in 512 bytes. */
  readonly eccBits?: number;
  /** On nor: the bytes that the part programs at once. */
  readonly writeUnit?: number;
  /** Replaces what the device holds, which is otherwise refused with `EEXIST`. */
  readonly force?: boolean;
  /** The chip's bad blocks, in place of the scan for factory marks. */
  readonly badBlocks?: readonly number[];
  /** Fills the volume before it exists: after a cut or an error, there is no volume rather than half of one. */
  readonly populate?: (files: Files) => Promise<void>;
  /** Told of each block that is erased. */
  readonly onProgress?: (done: number, total: number) => void;
  /** @internal In place of `badBlocks`, for a list that means nothing without the chip's shape. */
  readonly listBadBlocks?: (geometry: Geometry) => readonly number[];
  /** @internal Looks at the empty volume before anything is erased for it. It knows its bad blocks by then. */
  readonly checkAhead?: (files: Files) => Promise<void> | void;
  /** @internal Awaited before each call to the device. It stops the format, as a cut would, by rejecting. */
  readonly heed?: () => Promise<void> | void;
  /** @internal The first block that the new volume's tags name, for a copy of one that was moved. */
  readonly home?: number;
  /** @internal On small-page, marks only the first and the last page of each free block. */
  readonly marksEndsOnly?: boolean;
  /** @internal About how much `populate` will write. It changes only how fast a new image is made. */
  readonly expectedBytes?: number;
}
