import type { Target } from './target.js';
import { BOOT, ENVIRONMENT } from './targets/boot.js';
import { BRIDGE_BOARD, BRIDGE_HOST } from './targets/bridge.js';
import { ONFI, SFDP } from './targets/chips.js';
import { NINE_P } from './targets/ninep.js';
import { SERPROG_HOST, SERPROG_PROGRAMMER } from './targets/serprog.js';
import { VOLUMES } from './targets/volumes.js';

export const TARGETS: readonly Target[] = [
  ...VOLUMES,
  BOOT,
  ENVIRONMENT,
  ...NINE_P,
  BRIDGE_HOST,
  BRIDGE_BOARD,
  SERPROG_HOST,
  SERPROG_PROGRAMMER,
  SFDP,
  ONFI,
];
