// A dump's expiries go by its writer's clock, which may have counted from the start of another process.

/** Clocks that tell the same time may still be read this far apart. */
const LEEWAY_MS = 500;

/** The time of day, as the body of a record. */
export function timeOfDay(): Uint8Array {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setFloat64(0, Date.now(), true);
  return bytes;
}

/** What the writer's own clock and the time of day were, at one moment. */
export type Clocks = Record<'own' | 'timeOfDay', number>;

export function readClocks(own: number, body: Uint8Array): Clocks {
  return { own, timeOfDay: new DataView(body.buffer, body.byteOffset).getFloat64(0, true) };
}

/** What to add to a dump's expiries, for a cache whose clock says `now`. It never lengthens a life. */
export function clockShift({ own: then, timeOfDay }: Clocks, now: number): number {
  const shift = now - then - Math.max(0, Date.now() - timeOfDay);
  return Number.isFinite(shift) && (now < then || shift < -LEEWAY_MS) ? shift : 0;
}
