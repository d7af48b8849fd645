import { cacheHandler } from 'coldpack/next';
import { cache } from './cache.js';

export default cacheHandler(cache);
