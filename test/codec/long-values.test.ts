// Values that are walked, packed and read a part at a time.
import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { record } from '../support/data.js';

const range = (length, make) => Array.from({ length }, (_, i) => make(i));

class Order {
  constructor(lines) {
    this.lines = lines;
  }
}
class Lines extends Array {}
class Sealed {
  #items;
  constructor(items) {
    this.#items = items;
  }
  get items() {
    return this.#items;
  }
}
const classes = [
  Order,
  Lines,
  { class: Sealed, encode: (sealed) => sealed.items, decode: (items) => new Sealed(items) },
];

const LISTS = {
  rows: () => range(1500, (i) => record(i)),
  'rows with dates': () => range(3000, (id) => ({ id, at: new Date(id), tags: [`tag ${id}`] })),
  numbers: () => range(40000, (i) => i / 3),
  'numbers, then text': () => [...range(9000, (i) => i / 3), 'end', 0.5],
  strings: () => range(9000, (i) => `string number ${i}`),
  table: () => Object.fromEntries(range(6000, (i) => [`key ${i}`, { i }])),
  'table by number': () => Object.fromEntries(range(6000, (i) => [i, { i }])),
  map: () => new Map(range(6000, (i) => [i, { i }])),
  set: () => new Set(range(6000, (i) => ({ i }))),
};

const HOLDERS = {
  array: (a, b) => [1, a, 'between', b, null],
  object: (a, b) => ({ first: 1, a, between: 'text', b, last: true }),
  'object with an inherited key': (a, b) => ({ toString: a, b }),
  'bare object': (a, b) => Object.assign(Object.create(null), { a, b }),
  'map values': (a, b) => new Map(Object.entries({ a, b, last: 1 })),
  'map key': (a, b) => new Map([[a, b]]),
  set: (a, b) => new Set([a, b]),
  twice: (a, b) => [a, b, a],
  error: (a, b) => Object.assign(new Error('long'), { a, b }),
  hidden: (a, b) => Object.defineProperty({ a }, 'b', { value: b }),
  'bare class': (a, b) => [new Order(a), Lines.of(b, 1)],
  codec: (a, b) => [new Sealed(a), b],
};

const list = fc.constantFrom(...Object.keys(LISTS));
const holder = fc.constantFrom(...Object.keys(HOLDERS));

test('long lists come back exactly from any container, and are charged about the same both ways', async () => {
  const check = async (outer, inner, a, b, c) => {
    const value = HOLDERS[outer](HOLDERS[inner](LISTS[a](), LISTS[b]()), LISTS[c]());
    const cache = new TieredCache({ maxBytes: '256MiB', hotRatio: 1, classes });
    await cache.setAsync('k', value);
    const { decodedBytes } = cache.info('k');
    cache.demote();
    assert.deepEqual(await cache.fetch('k'), value);
    expect(cache.info('k').decodedBytes / decodedBytes).toBeGreaterThan(0.5);
  };
  await fc.assert(fc.asyncProperty(holder, holder, list, list, list, check), {
    seed: 3,
    numRuns: 60,
    endOnFailure: true,
  });
});

test.each(['rows', 'strings', 'table', 'table by number'])(
  'plain data keeps its order around long %s',
  async (name) => {
    const value = {
      data: { count: 2, items: LISTS[name](), pages: [[LISTS[name]()], 'x'.repeat(600000), {}] },
      next: null,
    };
    const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0 });
    cache.set('k', value);
    expect(JSON.stringify(await cache.fetch('k'))).toBe(JSON.stringify(value));
  },
);

test('a refusal far into a long value gives the whole path', () => {
  const rows = LISTS.rows();
  rows[1400].bad = new Map([['f', () => {}]]);
  expect(() => new TieredCache({ maxBytes: '64MiB' }).set('k', { pages: [0, { rows }] })).toThrow(
    'value.pages[1].rows[1400].bad.get("f") is a function',
  );
});

const create = (options) => new TieredCache({ maxBytes: '256MiB', ...options });

/** The most items that were read between two turns of the event loop, of a list that counts its reads. */
async function mostReadsInATurn(work) {
  let [reads, most, isDone] = [0, 0, false];
  class Counted {}
  const count = () => {
    most = Math.max(most, ++reads);
    return new Counted();
  };
  const cache = create({ hotRatio: 0, classes: [{ class: Counted, encode: () => count() && 1, decode: count }] });
  const turn = () => {
    reads = 0;
    if (!isDone) setImmediate(turn);
  };
  setImmediate(turn);
  await work(cache, { page: 1, rows: range(200000, () => new Counted()) });
  isDone = true;
  return most;
}

test.each([
  ['setAsync and a cold fetch', async (cache, value) => (await cache.setAsync('k', value)) && cache.fetch('k')],
  ['a load', (cache, value) => cache.fetch('k', () => value)],
])('%s leave the event loop its turns', async (_name, work) => {
  expect(await mostReadsInATurn(work)).toBeLessThan(100000);
});

test.each([
  ['get', (cache, rows) => expect(cache.get('k')).toBe(rows)],
  ['fetch', async (cache, rows) => expect(await cache.fetch('k', () => 'loaded')).toBe(rows)],
  ['entries', (cache, rows) => expect(new Map(cache).get('k')).toBe(rows)],
  ['info', (cache) => expect(cache.info('k').tags).toEqual(['rows'])],
  ['flush', (cache) => cache.flush().then(() => expect(cache.stats().bytes.total).toBeGreaterThan(100000))],
])('%s sees a long value straight after setAsync', async (_name, check) => {
  const [cache, rows] = [create(), LISTS.rows()];
  cache.set('k', 'old');
  const setting = cache.setAsync('k', rows, { tags: ['rows'] });
  await check(cache, rows);
  expect(await setting).toBe(true);
});

test.each([
  ['delete', (cache) => cache.delete('k'), undefined],
  ['deleteTag', (cache) => cache.deleteTag('rows'), undefined],
  ['deleteWhere', (cache) => cache.deleteWhere(() => true), undefined],
  ['clear', (cache) => cache.clear(), undefined],
  ['set', (cache) => cache.set('k', 'new'), 'new'],
  ['setAsync', (cache) => cache.setAsync('k', 'new'), 'new'],
])('a %s straight after the setAsync of a long value wins', async (_name, change, expected) => {
  const cache = create();
  cache.set('k', 'old');
  await Promise.all([cache.setAsync('k', LISTS.rows(), { tags: ['rows'] }), change(cache)]);
  expect(cache.get('k')).toBe(expected);
});

test('a setAsync that is refused far into its value changes nothing', async () => {
  const cache = create();
  cache.set('k', 'old');
  await expect(cache.setAsync('k', [...LISTS.rows(), () => {}])).rejects.toThrow('value[1500] is a function');
  expect(cache.get('k')).toBe('old');
});

test('long values of one shape that are written side by side take no more room than one after another', async () => {
  const [together, apart] = [create({ hotRatio: 0 }), create({ hotRatio: 0 })];
  const values = range(2, (n) => range(150000, (id) => ({ id: id + n, name: 'row' })));
  await Promise.all(values.map((value, key) => together.setAsync(key, value)));
  for (const [key, value] of values.entries()) apart.set(key, value);
  expect(together.info(0).bytes).toBe(apart.info(0).bytes);
});
