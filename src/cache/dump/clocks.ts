// A dump's expiries go by its writer's clock, which may have counted from the start of another process.

/** Clocks that tell the same time may still be read this far apart. */
const LEEWAY_MS = 500;

/** The time of day, as the body of a record. */
export function timeOfDay(): Uint8Array {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setFloat64(0, Date.now(), true);
  return bytes;
}

/** What to add to a dump's expiries, given its writer's clock and `timeOfDay`. It never lengthens a life. */
export function clockShift(then: number, dayThen: Uint8Array, now: number): number {
  const elapsed = Math.max(0, Date.now() - new DataView(dayThen.buffer, dayThen.byteOffset).getFloat64(0, true));
  const shift = now - then - elapsed;
  return Number.isFinite(shift) && (now < then || shift < -LEEWAY_MS) ? shift : 0;
}
