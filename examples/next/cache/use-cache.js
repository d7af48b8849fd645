import { useCacheHandler } from 'coldpack/next';
import { cache } from './cache.js';

export default useCacheHandler(cache);
