import { platform } from '#platform';
import { quote, wrong } from './check.js';

const ALLOWED = 'a number of bytes, or text such as "256MiB", "1.5GB" or "25%"';
const SIZE = /^\+?([\d.,_' ]*\d\.?(?:e\+?\d+)?) ?([a-z%]*)$/;
const UNIT = /^(?:([kmgt])(i?)b?|(kilo|mega|giga|tera|kibi|mebi|gibi|tebi)?bytes?|b|)$/;

function readNumber(name: string, text: string, digits: string): number {
  // One comma before three digits is a thousands separator to some and a decimal point to others.
  const grouped = /^\d{1,3}([,_' ])\d{3}(\1\d{3})*(\.\d+)?$/.test(digits) && !/^\d+,\d+$/.test(digits);
  if (grouped) return Number(digits.replace(/[,_' ]/g, ''));
  if (/^\d+,\d+$/.test(digits)) {
    const spellings = /,\d{3}$/.test(digits) ? ['.', ''] : ['.'];
    const advice = spellings.map((mark) => quote(text.trim().replace(',', mark))).join(' or ');
    throw new TypeError(`${name} ${quote(text)} is ambiguous: write ${advice}`);
  }
  return Number(digits);
}

function readUnit(name: string, text: string, unit: string, amount: number): number {
  if (unit === '%') {
    if (amount > 100) throw new RangeError(`${name} ${quote(text)} is more than all memory: 100% is the most`);
    const memory = platform.memoryLimit();
    if (memory === undefined)
      throw new TypeError(`${name} ${quote(text)} needs Node: here, give a size such as "256MiB"`);
    return memory / 100;
  }
  const match = UNIT.exec(unit);
  if (!match)
    throw new TypeError(`${name} ${quote(text)} has an unknown unit: use B, kB, MB, GB, TB, KiB, MiB, GiB, TiB or %`);
  const prefix = match[1] ?? match[3];
  return prefix ? (match[2] || prefix.endsWith('bi') ? 1024 : 1000) ** ('kmgt'.indexOf(prefix[0]) + 1) : 1;
}

function readText(name: string, text: string): number {
  // NFKC turns no-break spaces and full-width digits into plain ones.
  const match = SIZE.exec(text.normalize('NFKC').trim().replace(/\s+/g, ' ').toLowerCase());
  const amount = match ? readNumber(name, text, match[1]) : Number.NaN;
  if (!match || Number.isNaN(amount)) throw wrong(name, text, ALLOWED);
  const bytes = amount * readUnit(name, text, match[2], amount);
  if (/^(b|bytes?|)$/.test(match[2]) && match[1].includes('.') && !match[1].includes('e')) {
    if (!/\.0{0,2}$/.test(match[1]))
      throw new TypeError(`${name} ${quote(text)} is not a whole number of bytes: add a unit`);
  }
  // 8.2 * 1e6 falls a hair short of 8,200,000.
  return bytes + 1e-4;
}

/** Reads a size that is a number of bytes, or text as people type it. */
export function parseByteSize(name: string, size: unknown): number {
  if (typeof size !== 'number' && typeof size !== 'string') throw wrong(name, size, ALLOWED);
  const bytes = Math.floor(typeof size === 'string' ? readText(name, size) : size);
  if (!(bytes >= 1 && bytes <= Number.MAX_SAFE_INTEGER)) {
    throw new RangeError(wrong(name, size, `finite and at least 1 byte: ${ALLOWED}`).message);
  }
  return bytes;
}

export function parseCeiling(size: unknown): { bytes: number; isShare: boolean } {
  const isShare = typeof size === 'string' && size.normalize('NFKC').includes('%');
  if (platform.rss() !== undefined) return { bytes: parseByteSize('maxRss', size), isShare };
  throw new TypeError("maxRss needs the process's resident memory, which cannot be read here: use maxBytes");
}
