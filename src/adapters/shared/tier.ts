import { CONNECT, type Connectable, type SharedTier } from '../../../tiers/shared/contract.js';
import type { Backend, Host, Settings } from './backend.js';
import { Link } from './link.js';

/** The tier that the function named `maker` returns. Its link is made when a cache takes it. */
export function sharedTier(maker: string, settings: Settings, connect: (host: Host) => Backend): SharedTier {
  let link: Link | undefined;
  const tier: Connectable = {
    [CONNECT](listener) {
      if (link) throw new TypeError(`shared is in use by another cache: call ${maker}() once for each`);
      link = new Link(settings, listener, connect);
      return link;
    },
    close: async () => link?.close(),
  };
  return tier;
}
