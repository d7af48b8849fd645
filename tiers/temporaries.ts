import { free } from './detach.js';

/** What to do with a buffer that nobody needs any more. */
export type Discard = (buffer: ArrayBufferLike) => void;

export function discarder(detach: boolean): Discard {
  return detach ? free : () => {};
}
