// Each buffer in a message costs more than a small blob's bytes do. So the small blobs of a message travel in one.

/** A smaller blob is quicker to copy than to hand over. */
const WORTH_TRANSFER = 16 * 1024;

type Items<Item> = [id: number, item: Item][];
type Carrier = { blob?: Uint8Array | number; type?: string };

export interface Parcel<Item> {
  /** A small blob has given way to its length. */
  items: Items<Item>;
  small: Uint8Array;
}

/** Only a large blob has a buffer of its own once it has arrived. */
export function isLarge(blob: Uint8Array): boolean {
  return blob.length >= WORTH_TRANSFER;
}

/** Changes the items. Gives the buffers that can be transferred too. */
export function pack<Item extends Carrier>(items: Items<Item>): [Parcel<Item>, ArrayBuffer[]] {
  const [blobs, large]: [Uint8Array[], ArrayBuffer[]] = [[], []];
  for (const [, item] of items) {
    const blob = item.blob as Uint8Array | undefined;
    if (blob && isLarge(blob)) large.push(blob.buffer as ArrayBuffer);
    else if (blob) item.blob = blobs[blobs.push(blob) - 1].length;
  }
  const small = new Uint8Array(blobs.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const blob of blobs) {
    small.set(blob, at);
    at += blob.length;
  }
  return [{ items, small }, large];
}

export function unpack<Item extends Carrier>({ items, small }: Parcel<Item>): Items<Item> {
  let at = 0;
  for (const [, item] of items) {
    if (typeof item.blob !== 'number') continue;
    item.blob = small.subarray(at, at + item.blob);
    at += item.blob.length;
  }
  return items;
}
