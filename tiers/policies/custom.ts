import { NONE } from '../table/columns.js';
import type { RecencyList } from '../table/recency.js';
import type { Policy, SlotPolicy } from './policy.js';

/** What a policy needs of its cache. */
export interface PolicyHost<K> {
  order: RecencyList;
  keyAt(slot: number): K;
  find(key: K): number;
  /** Hears of a fault in the user's policy. It must not throw: the cache is in the middle of a change. */
  failed(error: unknown): void;
}

/** The least recently used entry other than `spared`. */
export function leastRecent(order: RecencyList, spared: number): number {
  return order.oldest === spared ? order.newer[spared] : order.oldest;
}

/** Drives the user's policy, and evicts as LRU does whenever that fails. */
export class CustomPolicy<K> implements SlotPolicy {
  readonly slotBytes = 0;
  busy = false;
  readonly #policy: Policy<K>;
  readonly #host: PolicyHost<K>;

  constructor(policy: Policy<K>, host: PolicyHost<K>) {
    this.#policy = policy;
    this.#host = host;
  }

  added(slot: number): void {
    this.#guarded(() => this.#policy.added(this.#host.keyAt(slot)));
  }

  accessed(slot: number): void {
    this.#guarded(() => this.#policy.accessed(this.#host.keyAt(slot)));
  }

  removed(slot: number): void {
    this.#guarded(() => this.#policy.removed(this.#host.keyAt(slot)));
  }

  victim(spared: number): number {
    let slot = this.#ask();
    if (slot !== NONE && slot === spared) {
      // The entry being written has to stay: hide it and ask again.
      this.removed(spared);
      slot = this.#ask();
      this.added(spared);
    }
    return slot === NONE || slot === spared ? leastRecent(this.#host.order, spared) : slot;
  }

  move(): void {}

  resize(): void {}

  #ask(): number {
    let slot = NONE;
    this.#guarded(() => {
      slot = this.#host.find(this.#policy.victim());
      if (slot === NONE) throw new TypeError('policy.victim() returned a key that is not in the cache');
    });
    return slot;
  }

  #guarded(call: () => void): void {
    this.busy = true;
    try {
      call();
    } catch (error) {
      this.#host.failed(error);
    } finally {
      this.busy = false;
    }
  }
}
