export { type CutReport, cutEverywhere } from './lab/kit/cut-everywhere.js';
export type { CutOptions } from './lab/kit/options.js';
export type { CutFailure } from './lab/kit/subject.js';
