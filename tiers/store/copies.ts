import { Decoded } from '../hot/decoded.js';
import type { Handover } from '../work/flight.js';
import type { Parts } from './parts.js';

/** Hands over a value that is the caller's alone. */
export function copying<K, T>({ tiers, room }: Parts<K>, handover: Handover<T>): Handover<T> {
  const { isLoan } = handover;
  const copyOf = (decoded: Decoded): Decoded | undefined => {
    try {
      return new Decoded(tiers.codec.copy(decoded, tiers.pool.allocator(isLoan)), true);
    } catch (error) {
      // A loaded value that is not stored need not be one that can be copied.
      if (decoded.bytes > 0) throw error;
      return undefined;
    }
  };
  const give = (decoded: Decoded): T => {
    // The first caller can have the original, since other waiters copy it before that caller's code runs.
    const isSpare = decoded.isUnseen && decoded.place === 'none';
    decoded.isUnseen = false;
    const copy = isSpare ? undefined : copyOf(decoded);
    if (!copy) return handover.give(decoded);
    tiers.memory.notePassed(copy.decodedBytes, copy.isMostlyHeap);
    const result = handover.give(copy);
    tiers.hot.letGo(copy);
    return result;
  };
  return { isLoan, give: (decoded) => room.change('background', () => give(decoded)) };
}
