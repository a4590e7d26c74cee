import { type ErrorCode, LogfsError } from '../../hal/errors.js';
import type { PowerFailSignal } from '../../hal/flash.js';
import { type Bus, errorBehind, type Script, ScriptFailure } from '../onfi/bus.js';
import { Channel, type Traffic } from './channel.js';
import { wireLength } from './frame.js';
import { handshake } from './handshake.js';
import type { Line } from './line.js';
import { Link, requestRoom, wireMs } from './link.js';
import { type BoardInfo, decodeResult, protocolError, RESULT_HEADER_SIZE, type Result } from './messages.js';
import { addCosts, type Cost, costOf, encodeScripts, NO_COST, readBuffers } from './script-codec.js';

export interface BridgeOptions {
  /** The rate for a board on a UART. USB has none. */
  readonly baud?: number;
  /** How long a board may stay silent, beyond what its work takes. The default is 3,000. */
  readonly timeoutMs?: number;
}

export interface LinkStatistics extends Readonly<Traffic> {
  readonly requestsResent: number;
  /** Of the bytes on the wire, those that went to or came from the chip as data. */
  readonly dataBytes: number;
}

const DEFAULT_TIMEOUT_MS = 3000;
/** A request is filled this far: enough to make its header negligible, and little to send again. */
const BATCH = { bytes: 8704, wireMs: 250, busyMs: 500 } as const;

/** One call of `run`. */
interface Call {
  readonly scripts: readonly Script[];
  /** How many of them are in requests, and how many have run. */
  sent: number;
  done: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** A bus at the far end of a line. It packs the scripts of all pending calls into pipelined requests. */
export class BridgeBus implements Bus {
  readonly board: BoardInfo;
  /** The board's input. It also stays up for good once a program or an erase has gone unanswered. */
  readonly powerFail: PowerFailSignal;
  readonly #channel: Channel;
  readonly #link: Link;
  readonly #batchBytes: number;
  /** Pending calls in order. Those before `#unsent` are wholly in requests. */
  #calls: Call[] = [];
  #unsent = 0;
  /** Counts failures. The board skips whatever was sent before the latest was known. */
  #epoch = 0;
  #halted = false;
  #fillPlanned = false;
  #dataBytes = 0;
  #writeUnanswered = false;
  #loss?: LogfsError;

  /** The line is closed with the bus, or at once if this fails. */
  static async connect(line: Line, options: BridgeOptions = {}): Promise<BridgeBus> {
    const { baud, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    try {
      if (baud !== undefined && !(Number.isInteger(baud) && baud > 0 && baud < 2 ** 31)) {
        throw new LogfsError('EINVAL', `${baud} is not a baud rate: give one such as 115200 or 921600`);
      }
      const channel = new Channel(line);
      const board = await handshake(channel, timeoutMs, baud);
      if (channel.loss) throw channel.loss;
      return new BridgeBus(channel, board, timeoutMs);
    } catch (error) {
      await line.close();
      throw error;
    }
  }

  private constructor(channel: Channel, board: BoardInfo, timeoutMs: number) {
    this.board = board;
    this.#channel = channel;
    this.#link = new Link(channel, board, timeoutMs, {
      ready: () => this.#fill(),
      failed: (error) => this.#lose(error),
    });
    this.#batchBytes = Math.min(
      BATCH.bytes,
      BATCH.wireMs / wireMs(board, 1),
      board.maxPayload - RESULT_HEADER_SIZE,
      requestRoom(board) / 3,
    );
    const failing = (): boolean => channel.powerFailing || this.#writeUnanswered;
    this.powerFail = {
      get failing() {
        return failing();
      },
    };
  }

  get statistics(): LinkStatistics {
    return { ...this.#channel.traffic, requestsResent: this.#link.resent, dataBytes: this.#dataBytes };
  }

  run(scripts: readonly Script[]): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#loss) throw this.#loss;
      for (const script of scripts) this.#checkFits(costOf(script));
      if (scripts.length === 0) return resolve();
      this.#calls.push({ scripts, sent: 0, done: 0, resolve, reject });
      if (this.#fillPlanned) return;
      // Calls that are made together get to share a request.
      this.#fillPlanned = true;
      process.nextTick(() => {
        this.#fillPlanned = false;
        this.#fill();
      });
    });
  }

  async close(): Promise<void> {
    this.#link.stop();
    this.#lose(new LogfsError('EBADF', 'the device is closed'));
    await this.#channel.line.close();
  }

  #checkFits({ requestBytes, resultBytes }: Cost): void {
    const { maxPayload } = this.board;
    const needed = Math.max(requestBytes, resultBytes + RESULT_HEADER_SIZE);
    if (needed > maxPayload || wireLength(requestBytes) > requestRoom(this.board)) {
      throw new LogfsError('ENOTSUP', `an operation of ${needed} bytes is too large for the board's buffer`);
    }
  }

  #fill(): void {
    // A full window is the usual case, and is found without packing a batch.
    while (this.#unsent < this.#calls.length && this.#link.hasRoomFor(0)) {
      const { scripts, cost } = this.#nextBatch();
      if (!this.#link.hasRoomFor(cost.requestBytes)) return;
      for (const _ of scripts) {
        const call = this.#calls[this.#unsent];
        if (++call.sent === call.scripts.length) this.#unsent++;
      }
      const epoch = this.#epoch;
      this.#link.send({
        payload: encodeScripts(scripts),
        resume: this.#halted,
        resultBytes: cost.resultBytes,
        busyMs: cost.busyMs,
        onResult: (payload) => {
          if (epoch === this.#epoch) this.#settle(scripts, cost, decodeResult(payload));
        },
      });
      this.#halted = false;
    }
  }

  #nextBatch(): { scripts: Script[]; cost: Cost } {
    const scripts: Script[] = [];
    let cost = NO_COST;
    for (let index = this.#unsent; index < this.#calls.length; index++) {
      const call = this.#calls[index];
      for (let next = call.sent; next < call.scripts.length; next++) {
        const sum = addCosts(cost, costOf(call.scripts[next]));
        const full =
          Math.max(sum.requestBytes, sum.resultBytes) > this.#batchBytes || sum.busyMs > BATCH.busyMs;
        if (full && scripts.length > 0) return { scripts, cost };
        scripts.push(call.scripts[next]);
        cost = sum;
      }
    }
    return { scripts, cost };
  }

  #settle(scripts: readonly Script[], cost: Cost, result: Result): void {
    const { outcome, scriptsDone, byte } = result;
    const consistent = outcome === 'done' ? scriptsDone === scripts.length : scriptsDone < scripts.length;
    if (!consistent || outcome === 'skipped' || outcome === 'malformed') {
      throw protocolError('the board did not understand a request');
    }
    let data = result.data;
    for (const into of readBuffers(scripts.slice(0, scriptsDone))) {
      if (data.length < into.length) throw protocolError("the board's result is too short");
      into.set(data.subarray(0, into.length));
      data = data.subarray(into.length);
    }
    this.#finishScripts(scriptsDone);
    if (outcome === 'done') this.#dataBytes += cost.dataBytes;
    else if (outcome === 'fault') this.#halt(decodeFault(data));
    else this.#halt(new ScriptFailure(outcome, this.#calls[0].done, byte));
  }

  #finishScripts(count: number): void {
    let finished = 0;
    for (let script = 0; script < count; script++) {
      const call = this.#calls[finished];
      if (++call.done === call.scripts.length) finished++;
    }
    for (const call of this.#calls.splice(0, finished)) call.resolve();
    this.#unsent -= finished;
  }

  /** The oldest call has failed, and the board has run nothing behind it. Reads are asked for again. */
  #halt(failure: LogfsError): void {
    const [failed, ...behind] = this.#calls;
    failed.reject(failure);
    this.#calls = [];
    this.#unsent = 0;
    this.#epoch++;
    this.#halted = true;
    for (const call of behind) {
      const error = errorBehind(failure, call.scripts);
      if (error) call.reject(error);
      else this.#calls.push({ ...call, sent: 0 });
    }
  }

  /** A write with no answer may not have begun, or be done, or half done: just what a power cut leaves. */
  #lose(loss: LogfsError): void {
    this.#loss ??= loss;
    for (const call of this.#calls.splice(0)) {
      const unanswered = call.scripts.slice(call.done, call.sent).some((script) => script.writes);
      this.#writeUnanswered ||= unanswered;
      const message = `a write went unanswered, which counts as a power cut: ${loss.message}`;
      call.reject(unanswered ? new LogfsError('EPOWERFAIL', message, { cause: loss }) : loss);
    }
    this.#unsent = 0;
  }
}

function decodeFault(data: Uint8Array): LogfsError {
  const text = Buffer.from(data)
    .toString()
    .replace(/\p{Cc}/gu, '?');
  const [, code = 'EIO', message = text] = /^(E[A-Z\d]{2,15}) (.*)$/s.exec(text) ?? [];
  return new LogfsError(code as ErrorCode, `the board reports: ${message}`);
}
