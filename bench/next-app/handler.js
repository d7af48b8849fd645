import { TieredCache } from 'coldpack';
import { cacheHandler } from 'coldpack/next';

// Global, for the probe.
globalThis.coldpack = new TieredCache({ maxRss: process.env.MAX_RSS ?? '90%' });

export default cacheHandler(globalThis.coldpack);
