const cache = process.env.NEXT_RUNTIME !== 'edge' && require('./cache.cjs');

module.exports = require('coldpack/next').useCacheHandler(cache);
