// What adapters use of a cache beyond its API. The symbols are registered, since each subpath export is a bundle of its own.

/** Calls the cache's `onError`. */
export const REPORT: unique symbol = Symbol.for('coldpack.report');
/** Whether it has a shared tier. */
export const IS_SHARED: unique symbol = Symbol.for('coldpack.isShared');
