import { CONNECT } from '../../tiers/shared/contract.js';

/** A shared tier that is a `Map`, `entries`, which several may have in common. Nobody hears of changes. */
export function fakeTier(entries = new Map()) {
  const link = {
    isFull: false,
    read: async (key, purpose) => ({
      ttl: Infinity,
      ...(purpose !== 'refresh' && entries.get(key)),
      stamp: Uint8Array.of(1),
    }),
    write: (key, { blob, ttl, tags }) => entries.set(key, { blob: new Uint8Array(blob), ttl, tags }),
    delete: (key) => entries.delete(key),
    flush: async () => {},
  };
  return { entries, link, [CONNECT]: () => link };
}
