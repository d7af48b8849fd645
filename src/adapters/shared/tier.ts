import {
  CONNECT,
  type Connectable,
  type SharedLink,
  type SharedListener,
  type SharedTier,
} from '../../../tiers/shared/contract.js';

/** The tier that the function named `maker` returns. Its link is made when a cache takes it. */
export function sharedTier(maker: string, connect: (listener: SharedListener) => SharedLink & SharedTier): SharedTier {
  let link: (SharedLink & SharedTier) | undefined;
  const tier: Connectable = {
    [CONNECT](listener) {
      if (link) throw new TypeError(`shared is in use by another cache: call ${maker}() once for each`);
      link = connect(listener);
      return link;
    },
    close: async () => link?.close(),
  };
  return tier;
}

/** A view would take all of its buffer along, uncounted. */
export function unshared(blob: Uint8Array): Uint8Array {
  return blob.length === blob.buffer.byteLength ? blob : new Uint8Array(blob);
}
