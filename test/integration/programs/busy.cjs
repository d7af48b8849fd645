// Keeps a cache busy until a worker thread has taken strips from it, for any runtime or bundler.
const assert = require('node:assert/strict');
const { Buffer } = require('node:buffer');
const { Worker } = require('node:worker_threads');

/** Resolves to whether one did within so many `rounds`. Every value is checked. */
module.exports = async function busy(TieredCache, rounds) {
  let strips = 0;
  const { postMessage } = Worker.prototype;
  Worker.prototype.postMessage = function (...args) {
    strips++;
    return postMessage.apply(this, args);
  };
  const cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 0, onError: assert.fail });
  const rows = Array.from({ length: 20000 }, (_, id) => ({ id, name: `row ${Math.imul(id, 0x9e3779b1)}` }));
  const text = Buffer.from(JSON.stringify(rows));
  for (let round = 0; round < rounds && strips < 20; round++) {
    await Promise.all([cache.setAsync('text', text), cache.setAsync('rows', rows)]);
    assert.equal(Buffer.compare(await cache.fetch('text'), text), 0);
    assert.equal(JSON.stringify(await cache.fetch('rows')), text.toString());
  }
  return strips > 0;
};
