const ERASED = new Uint8Array(4096).fill(0xff);
/** Beyond this, a call into Node costs less than a loop. */
const SHORT = 128;

/** Whether every byte is FF. */
export function isErased(bytes: Uint8Array): boolean {
  const head = Math.min(bytes.length, SHORT);
  for (let at = 0; at < head; at++) if (bytes[at] !== 0xff) return false;
  for (let at = head; at < bytes.length; at += ERASED.length) {
    const piece = bytes.subarray(at, at + ERASED.length);
    if (Buffer.compare(piece, ERASED.subarray(0, piece.length)) !== 0) return false;
  }
  return true;
}

/** Does to `cells` what a program does: clears the bits that are 0 in `data`. */
export function clearBits(cells: Uint8Array, data: Uint8Array): void {
  for (let at = 0; at < data.length; at++) cells[at] &= data[at];
}
