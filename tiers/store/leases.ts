import type { Decoded } from '../hot/decoded.js';
import type { Handover } from '../work/flight.js';
import type { Parts } from './parts.js';

/** A value on loan. It stays whole until released, whatever happens to its key. One that was not stored is not charged. */
export interface Lease<V> {
  /** Keep nothing of it past the release: its buffers may then be recycled. */
  readonly value: V;
  /** Ends the loan. A second call does nothing. */
  release(): void;
  /** The same as `release`, for `using`. */
  [Symbol.dispose](): void;
}

// Where the runtime has no Symbol.dispose, compiled `using` falls back on this one.
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('Symbol.dispose');

/** Hands the values of one cache over on leases. */
export function leasesOf<K>({ tiers: { hot, memory }, room }: Parts<K>): Handover<Lease<unknown>> {
  const giveBack = (decoded: Decoded): void => room.changeAnyTime(() => hot.release(decoded));
  // A lease that is dropped unreleased stops being charged. Its value may live on, so that is never recycled.
  const unreleased = new FinalizationRegistry<Decoded>((decoded) => {
    decoded.giveAway();
    giveBack(decoded);
  });
  return {
    isLoan: true,
    give(decoded) {
      const release = (): void => {
        if (unreleased.unregister(release)) giveBack(decoded);
      };
      room.changeAnyTime(() => hot.lease(decoded, memory.total));
      // The function is what is watched, since a caller may keep it without the lease.
      unreleased.register(release, decoded, release);
      return { value: decoded.value, release, [DISPOSE]: release };
    },
  };
}
