// Another process on a folder. It runs the calls that it is sent, and answers once they are flushed.
import { randomBytes } from 'node:crypto';
import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { valueFor } from '../support/versions.js';

const [folder, maxBytes] = process.argv.slice(2);
const [errors, heard] = [[], []];
const shared = diskTier(folder, { maxBytes, loadWait: 300 });
const cache = new TieredCache({
  maxBytes: '4MiB',
  shared,
  onError: ({ message }) => errors.push(message) && heard.push(message),
});
const tell = (message) => new Promise((sent) => process.send(message, sent));

const CALLS = {
  put: (key, version) => cache.setAsync(key, valueFor(key, version)),
  async get(key) {
    cache.clear({ local: true });
    return (await cache.fetch(key))?.version;
  },
  load: (key) => cache.fetch(key, () => key),
  close: () => shared.close().then(() => process.exit(0)),
  heard: () => heard,
  delete: (key) => cache.delete(key),
  deleteTag: (tag) => cache.deleteTag(tag),
  deleteBehindLarge(count) {
    for (let i = 0; i < 40; i++) cache.set(`large ${i}`, randomBytes(2 ** 20));
    for (let key = 0; key < count; key++) cache.delete(key);
  },
  deleteAndExit(call, argument) {
    const run = () =>
      cache[call.replace(' at exit', '')](call === 'deleteWhere' ? (key) => key === argument : argument);
    cache.set(1, 'unflushed', { tags: ['t'] });
    if (call.endsWith('at exit')) process.on('exit', run);
    else run();
    process.exit(0);
  },
  drop(key) {
    cache.delete(key);
    cache.deleteTag('filler');
  },
  async fillUp(length) {
    for (let key = 0; key < 10_000 && errors.length === 0; key++) {
      cache.set(`filler ${key}`, randomBytes(length), { tags: ['filler'] });
      await cache.flush();
    }
  },
  /** With no flush, and nothing else to keep the process alive. */
  deleteBehindMuch(key) {
    for (let i = 0; i < 31; i++) cache.set(`large ${i}`, randomBytes(2 ** 20));
    for (let i = 0; i < 2100; i++) cache.delete(`absent ${i}`);
    cache.delete(key);
    process.disconnect();
    return new Promise(() => {});
  },
  become: (user) => process.seteuid(user),
  hang: (key) => new Promise((loading) => cache.fetch(key, () => new Promise(() => loading()))),

  /** Each round sets or deletes a dozen keys from `first` on, and is reported once it is flushed. */
  async churn(first, version, rounds = 100_000) {
    for (let round = 0; round < rounds; round++, version++) {
      for (let key = first; key < first + 12; key++) {
        if ((key + version) % 5 === 0) cache.delete(key);
        else cache.set(key, valueFor(key, version), { tags: (key + version) % 5 === 1 ? [`of ${first}`] : [] });
      }
      cache.deleteTag(`of ${first}`);
      await cache.flush();
      await tell({ flushed: version, errors });
    }
  },

  async exitInWork() {
    for (let key = 0; key < 5000; key++) cache.set(key, key);
    await new Promise((resolve) => setTimeout(resolve, 5 + 30 * Math.random()));
    process.exit(0);
  },
};

process.on('message', async ([name, ...args]) => {
  const result = await CALLS[name](...args);
  const [{ status }] = await Promise.allSettled([cache.flush()]);
  await tell({ result, isFlushed: status === 'fulfilled', errors: errors.splice(0) });
});
