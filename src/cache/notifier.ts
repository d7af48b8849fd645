import type { RemovalReason } from '../../tiers/store/index.js';
import type { TieredCacheOptions } from './options.js';

/** Holds back `onRemove` and `onError` until the cache is consistent, then calls them in order. */
export class Notifier<K> {
  errors = 0;
  readonly #onRemove: TieredCacheOptions<K>['onRemove'];
  readonly #onError: TieredCacheOptions<K>['onError'];
  readonly #queue: (() => void)[] = [];
  #delivering = false;

  constructor({ onRemove, onError }: Pick<TieredCacheOptions<K>, 'onRemove' | 'onError'>) {
    this.#onRemove = onRemove;
    this.#onError = onError;
  }

  removed(key: K, reason: RemovalReason): void {
    const onRemove = this.#onRemove;
    if (!onRemove) return;
    this.#enqueue(
      () => onRemove(key, reason),
      (error) => this.report(error, key),
    );
  }

  failed(error: unknown, key?: K): void {
    this.errors++;
    const onError = this.#onError;
    if (!onError) return;
    const isError = typeof (error as Error | undefined)?.message === 'string';
    this.#enqueue(
      () => onError(isError ? (error as Error) : new Error(String(error), { cause: error }), key),
      // A fault in onError itself has nowhere left to go.
      () => this.errors++,
    );
  }

  /** For a setting that is most likely wrong, which must not go unheard. */
  warn(error: Error): void {
    if (this.#onError) this.failed(error);
    else console.warn(`coldpack: ${error.message}`);
  }

  /** Like `failed`, but calls `onError` now. Use it only when the cache is consistent. */
  report(error: unknown, key?: K): void {
    this.failed(error, key);
    this.deliver();
  }

  deliver(): void {
    if (this.#queue.length === 0 || this.#delivering) return;
    // What a callback causes joins this queue, so that callbacks never nest.
    this.#delivering = true;
    for (const call of this.#queue) call();
    this.#queue.length = 0;
    this.#delivering = false;
  }

  #enqueue(callback: () => unknown, failed: (error: unknown) => void): void {
    this.#queue.push(() => {
      try {
        const result = callback();
        if (result instanceof Promise) result.catch(failed);
      } catch (error) {
        failed(error);
      }
    });
  }
}
