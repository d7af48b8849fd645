// `coldpack/next`, `coldpack/disk` and `coldpack/redis` in the edge runtime, which lacks the modules that they import.
// Next.js bundles a handler's file with middleware and edge routes, and runs it there. Edge routes then use the handler
// of the Node.js server. Middleware has no cache by default, and these handlers keep it so.

const nothing = async () => undefined;

/** It can be given to a cache, which then throws if it is used. */
function unavailableTier(name) {
  const fail = () => {
    throw new Error(`${name} needs Node.js, and cannot be used in the edge runtime`);
  };
  return { [Symbol.for('coldpack.shared.connect')]: () => new Proxy({}, { get: fail }), close: nothing };
}

exports.diskTier = () => unavailableTier('diskTier');
exports.redisTier = () => unavailableTier('redisTier');
exports.useCacheHandler = () => ({ get: nothing, set: nothing, updateTags: nothing, expireTags: nothing });
exports.cacheHandler = () =>
  class {
    get = nothing;
    set = nothing;
    revalidateTag = nothing;
  };
