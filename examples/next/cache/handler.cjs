// Next.js also runs this file in the edge runtime, where ioredis cannot load and no cache is needed.
const cache = process.env.NEXT_RUNTIME !== 'edge' && require('./cache.cjs');

module.exports = require('coldpack/next').cacheHandler(cache);
