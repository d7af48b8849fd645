import { photo, record } from './data.js';

export class Label {
  constructor(text) {
    this.text = text;
  }
}

export const fixtureClasses = [
  { class: Label, name: 'Label', encode: ({ text }) => text, decode: (text) => new Label(text) },
];

/** What the files in test/fixtures hold. Changing it would need them rewritten, which is never done. */
export function fixtureEntries() {
  const cycle = { name: 'cycle' };
  cycle.self = cycle;
  const kinds = [
    undefined,
    null,
    -0,
    Number.NaN,
    -(2n ** 70n),
    '\ud83d',
    new Date(1e12),
    /a/gi,
    new Map([[1, new Set([2])]]),
  ];
  return [
    ['kinds', [...kinds, cycle, Object.create(null), Object.assign([], { 2: 1 }), new Label('x'), Buffer.from('abc')]],
    ['tiny', 7],
    ['pixels', photo(64, 48)],
    ['samples', Int16Array.from({ length: 3001 }, (_, i) => (i * i) >> 8)],
    ['strips', new Uint8Array(600000).map((_, i) => i % 251)],
    [1n, 'a bigint key'],
    ...Array.from({ length: 100 }, (_, i) => [i, record(i)]),
  ];
}

/** What v1-clocks.dump holds. It was written at 1e12 by `Date.now` and 5e8 by its own clock, with a `ttl` of 5,000. */
export function laterFixtureEntries() {
  const stacked = (error) => Object.defineProperty(error, 'stack', { value: `${error.name} at a place` });
  const cause = stacked(new AggregateError([1], 'inner'));
  return [
    ['error', Object.assign(stacked(new TypeError('outer', { cause })), { code: 7 })],
    ['url', new URL('https://example.com/a?b#c')],
    ['raster', Object.assign(photo(64, 48).data, { width: 64, mask: Object.assign(Buffer.from('abc'), { bits: 1 }) })],
  ];
}

/** What v2.dump holds. The first four are also blobs of their own. */
export function secondFixtureEntries() {
  const text = Array.from({ length: 150 }, (_, i) => `line ${i * i} of a page, with ünïcödé €`).join('\n');
  return [
    ['plain', { id: 100, zero: -0, ratio: 0.5, by: { 7: [null, true] }, 'not a name': { text: 'wide €' } }],
    ['document', Array.from({ length: 300 }, (_, i) => ({ ...record(i), [`own${i % 70}`]: i }))],
    ['joined', { html: text, data: Buffer.from(text), large: new Uint8Array(70000).map((_, i) => i % 251) }],
    ['joined-short', [text.slice(0, 2000), Buffer.from(text.slice(0, 4500))]],
    ...Array.from({ length: 300 }, (_, i) => [i, record(i)]),
  ];
}

/** What v2-tags.dump holds, after the entry `'untagged'`: keys, values and tags. */
export function taggedFixtureEntries() {
  return [
    ['pixels', photo(64, 64), ['\ud800', 'both']],
    [1, record(1), ['both', 'ünïcödé "€"']],
    ['empty', null, ['']],
  ];
}
