import { type Geometry, rawBlockSize, rawPageSize } from '../../../hal/geometry.js';
import { PageCodes, type UncodedRun } from '../../media/tagged/large-page/page-codes.js';

/** Enough for what is added while the second thread starts, and few enough to stay in the processor's cache. */
const RING_BYTES: number = 4 * 2 ** 20;
const FEWEST_SLOTS = 8;
/** To wake a thread costs more than to store one page, so it is woken for no fewer than these. */
const PAGES_A_WAKE = 8;

/** The words of the control area: two counts of runs, and then the fields of each slot. */
const ADDED = 0;
const CLAIMED = 1;
const FIELDS_AT = 2;
const FIELDS = { state: 0, block: 1, page: 2, pages: 3, strength: 4 } as const;
const FIELD_COUNT = 5;
const STATES = { waiting: 0, stored: 1, failed: 2 } as const;

/** What both threads have of a ring. */
export interface SharedRing {
  readonly geometry: Geometry;
  readonly control: SharedArrayBuffer;
  readonly slots: SharedArrayBuffer;
}

export function shareRing(geometry: Geometry): SharedRing {
  const slots = Math.max(FEWEST_SLOTS, Math.floor(RING_BYTES / rawBlockSize(geometry)));
  const control = new SharedArrayBuffer(4 * (FIELDS_AT + slots * FIELD_COUNT));
  return { geometry, control, slots: new SharedArrayBuffer(slots * rawBlockSize(geometry)) };
}

/**
 * Runs of pages on their way to a file, in memory that two threads share. One thread adds them, and whichever
 * has time gives a run its codes and writes it. Runs are numbered from 0, and each has a slot of one block.
 */
export class PageRing {
  readonly #geometry: Geometry;
  readonly #control: Int32Array;
  readonly #slots: Buffer;
  readonly #slotCount: number;
  readonly #write: (offset: number, bytes: Uint8Array) => void;
  readonly #codes = new Map<number, PageCodes>();
  /** For the thread that adds: all runs before this one are in the file. */
  #oldest = 0;
  #pagesSinceWake = 0;

  constructor({ geometry, control, slots }: SharedRing, write: (offset: number, bytes: Uint8Array) => void) {
    this.#geometry = geometry;
    this.#control = new Int32Array(control);
    this.#slots = Buffer.from(slots);
    this.#slotCount = slots.byteLength / rawBlockSize(geometry);
    this.#write = write;
  }

  /** No two runs in the ring may overlap, since they reach the file in any order. */
  add({ block, page, pages, strength }: UncodedRun, raw: Uint8Array): void {
    const number = this.#control[ADDED];
    if (number - this.#oldest === this.#slotCount) this.#awaitOldest();
    const at = this.#slotOf(number);
    // `set` would copy to shared memory a word at a time.
    this.#slots.fill(raw, at, at + raw.length);
    this.#control.set([STATES.waiting, block, page, pages, strength], this.#fieldsOf(number));
    Atomics.store(this.#control, ADDED, number + 1);
    this.#pagesSinceWake += pages;
    if (this.#pagesSinceWake < PAGES_A_WAKE) return;
    this.#pagesSinceWake = 0;
    Atomics.notify(this.#control, ADDED);
  }

  /** Returns once the runs of a block are in the file, or without one, all runs. */
  drain(block?: number): void {
    for (let number = this.#oldest; number < this.#control[ADDED]; number++) {
      if (block !== undefined && this.#control[this.#fieldsOf(number) + FIELDS.block] !== block) continue;
      while (this.#oldest <= number) this.#awaitOldest();
    }
  }

  /** All that the second thread does, until it is ended or a write fails. */
  storeForever(): never {
    for (;;) {
      const added = Atomics.load(this.#control, ADDED);
      if (!this.#storeNext()) Atomics.wait(this.#control, ADDED, added);
    }
  }

  /** It stores runs itself rather than wait, so all goes well without a second thread too. */
  #awaitOldest(): void {
    const state = this.#fieldsOf(this.#oldest) + FIELDS.state;
    while (Atomics.load(this.#control, state) === STATES.waiting) {
      if (!this.#storeNext()) Atomics.wait(this.#control, state, STATES.waiting);
    }
    // Trying again on this thread gives the caller the error.
    if (this.#control[state] === STATES.failed) this.#store(this.#oldest);
    this.#oldest++;
  }

  /** Gives false if every run has been claimed. */
  #storeNext(): boolean {
    const control = this.#control;
    const number = Atomics.load(control, CLAIMED);
    if (number === Atomics.load(control, ADDED)) return false;
    if (Atomics.compareExchange(control, CLAIMED, number, number + 1) !== number) return true;
    let state: number = STATES.failed;
    try {
      this.#store(number);
      state = STATES.stored;
    } finally {
      Atomics.store(control, this.#fieldsOf(number) + FIELDS.state, state);
      Atomics.notify(control, this.#fieldsOf(number) + FIELDS.state);
    }
    return true;
  }

  #store(number: number): void {
    const geometry = this.#geometry;
    const [block, page, pages, strength] = this.#control.subarray(this.#fieldsOf(number) + FIELDS.block);
    const codes = this.#codes.get(strength) ?? new PageCodes(geometry, strength);
    const at = this.#slotOf(number);
    this.#codes.set(strength, codes);
    codes.add(this.#slots, at, page, pages);
    const offset = block * rawBlockSize(geometry) + page * rawPageSize(geometry);
    this.#write(offset, this.#slots.subarray(at, at + pages * rawPageSize(geometry)));
  }

  #slotOf(number: number): number {
    return (number % this.#slotCount) * rawBlockSize(this.#geometry);
  }

  #fieldsOf(number: number): number {
    return FIELDS_AT + (number % this.#slotCount) * FIELD_COUNT;
  }
}
