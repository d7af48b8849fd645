// Numbers as people type them, in code or in the environment.
import { quote, wrong } from './errors.js';

const AMOUNT = /^\+?((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?|infinity) ?([a-z%]*)$/;

/** Splits text such as `'1.5 GB'` into its number and its unit, in lower case. */
export function readAmount(name: string, text: string, allowed: string): [amount: number, unit: string] {
  // NFKC turns no-break spaces and full-width digits into plain ones.
  const plain = text.normalize('NFKC').trim();
  if (/^[\d.]*\d,\d/.test(plain)) {
    const marks = /,.*,|\./.test(plain) ? [''] : /,\d{3}(?!\d)/.test(plain) ? ['.', ''] : ['.'];
    const advice = marks.map((mark) => quote(plain.replaceAll(',', mark))).join(' or ');
    throw new TypeError(`${name} ${quote(text)} is ambiguous: write ${advice}`);
  }
  const match = AMOUNT.exec(
    plain
      .toLowerCase()
      .replace(/(?<=\d)[_ ](?=\d{3})/g, '')
      .replace(/\s+/g, ' '),
  );
  if (!match) throw wrong(name, text, allowed);
  return [match[1] === 'infinity' ? Infinity : Number(match[1]), match[2]];
}

const TIME_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** In milliseconds. */
export function readTime(name: string, text: string, allowed: string): number {
  const [amount, unit] = readAmount(name, text, allowed);
  if (unit === '' && (amount === 0 || amount === Infinity)) return amount;
  if (unit === '') throw new TypeError(`${name} ${quote(text)} is ambiguous: write "${amount}s" or "${amount}ms"`);
  const ms = TIME_UNITS.find(([pattern]) => pattern.test(unit))?.[1];
  if (!ms) throw new TypeError(`${name} ${quote(text)} has an unknown unit: use ms, s, m, h, d or w`);
  // 1.1 * 1000 is a hair over 1,100.
  return Number((amount * ms).toPrecision(15));
}

export function readCount(name: string, text: string, allowed: string): number {
  const [amount, unit] = readAmount(name, text, allowed);
  if (unit !== '') throw wrong(name, text, allowed);
  return amount;
}
