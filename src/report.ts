/** How an adapter reaches a cache's `onError`. A registered symbol, since each subpath export is a bundle of its own. */
export const REPORT: unique symbol = Symbol.for('coldpack.report');
