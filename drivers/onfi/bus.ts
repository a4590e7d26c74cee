import { type ErrorCode, LogfsError } from '../../hal/errors.js';
import type { PowerFailSignal } from '../../hal/flash.js';

/** A package has at most four CE# lines. */
export const MAX_TARGETS = 4;

/** Some cycles on an 8-bit NAND bus. */
export type Step =
  | { readonly op: 'command'; readonly byte: number }
  /** The command that starts a program or an erase. It is withheld while the power is failing. */
  | { readonly op: 'confirm'; readonly byte: number }
  | { readonly op: 'address'; readonly bytes: Uint8Array }
  | { readonly op: 'write'; readonly bytes: Uint8Array }
  | { readonly op: 'read'; readonly into: Uint8Array }
  /** Reads one byte, and fails unless `byte & mask` is `value`. */
  | { readonly op: 'expect'; readonly mask: number; readonly value: number }
  /** Waits for R/B# to go high, and fails when it has not after at least `ms`. */
  | { readonly op: 'wait'; readonly ms: number }
  /** Does nothing for at least `ms`. */
  | { readonly op: 'pause'; readonly ms: number };

/** One operation on one target, whose CE# is low from the first step to the last. */
export interface Script {
  readonly target: number;
  /** WP# is high during this script, and low otherwise. It does not begin while the power is failing. */
  readonly writes: boolean;
  readonly steps: readonly Step[];
}

/** The wires to a NAND package. A bus knows no commands and no chips. */
export interface Bus {
  readonly powerFail?: PowerFailSignal;

  /**
   * Runs the scripts in order, and rejects with a `ScriptFailure` at the first that fails. A bus that is given
   * calls that overlap runs them in order too. Those that are pending behind a failed one reject if they
   * write, so that no write overtakes another. After a timeout they all do.
   */
  run(scripts: readonly Script[]): Promise<void>;

  /** The caller lets its calls settle first. */
  close(): Promise<void>;
}

export type FailureReason = 'timeout' | 'mismatch' | 'power-fail';

const FAILURES: Record<FailureReason, readonly [ErrorCode, string]> = {
  timeout: ['ETIMEDOUT', 'the chip stayed busy: check its supply and the pull-up on R/B#'],
  mismatch: ['EIO', 'the chip gave an unexpected status'],
  'power-fail': ['EPOWERFAIL', "the board's power-fail input is active, so nothing more is written"],
};

/** A script that stopped early. */
export class ScriptFailure extends LogfsError {
  readonly reason: FailureReason;
  /** Its index in the call. The scripts before it ran to their end. */
  readonly script: number;
  /** What an `expect` step read. */
  readonly byte: number;

  constructor(reason: FailureReason, script: number, byte = 0) {
    super(FAILURES[reason][0], FAILURES[reason][1]);
    this.reason = reason;
    this.script = script;
    this.byte = byte;
  }
}

/** The error of a call that was pending behind `failure`, or undefined if the call may still run. */
export function errorBehind(failure: unknown, scripts: readonly Script[]): LogfsError | undefined {
  const code = failure instanceof LogfsError ? failure.code : 'EIO';
  if (code !== 'ETIMEDOUT' && !scripts.some((script) => script.writes)) return undefined;
  const passedOn = code === 'ETIMEDOUT' || code === 'EPOWERFAIL';
  const cause = failure instanceof Error ? failure.message : String(failure);
  return new LogfsError(passedOn ? code : 'EIO', `not run, since an earlier operation failed: ${cause}`, {
    cause: failure,
  });
}

export const command = (byte: number): Step => ({ op: 'command', byte });
export const confirm = (byte: number): Step => ({ op: 'confirm', byte });
export const address = (...bytes: number[]): Step => ({ op: 'address', bytes: Uint8Array.from(bytes) });
export const write = (bytes: Uint8Array): Step => ({ op: 'write', bytes });
export const read = (into: Uint8Array): Step => ({ op: 'read', into });
export const wait = (ms: number): Step => ({ op: 'wait', ms });
export const pause = (ms: number): Step => ({ op: 'pause', ms });
