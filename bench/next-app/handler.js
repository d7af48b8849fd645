import { TieredCache } from 'coldpack';
import { cacheHandler } from 'coldpack/next';

// Global, for the probe.
globalThis.coldpack = new TieredCache({ maxBytes: Number(process.env.BUDGET) });

export default cacheHandler(globalThis.coldpack);
