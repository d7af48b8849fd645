/** Finer than `Date.now`, so that it tells apart two events in a row. Next.js stamps its entries with it too. */
export const now = (): number => performance.timeOrigin + performance.now();
