/** A timer cannot wait longer. */
const LONGEST_MS = 2 ** 31 - 1;

/** Calls `onTimeout` with a `TimeoutError`, unless the result is called first. */
export function startTimeout(ms: number, isAwaited: boolean, onTimeout: (error: Error) => void): () => void {
  const fail = (): void =>
    onTimeout(new DOMException(`the load took longer than loadTimeout, ${ms} ms`, 'TimeoutError'));
  const timer = setTimeout(fail, Math.min(ms, LONGEST_MS));
  // Only a caller who waits is a reason for the process to stay.
  if (!isAwaited) timer.unref?.();
  return () => clearTimeout(timer);
}
