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
