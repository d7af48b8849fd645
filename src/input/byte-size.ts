import { platform } from '#platform';
import { readAmount } from './amounts.js';
import { quote, wrong } from './errors.js';

const ALLOWED = 'a number of bytes, or text such as "256MiB", "1.5GB" or "25%"';
const UNIT = /^(?:([kmgt])(i?)b?|(kilo|mega|giga|tera|kibi|mebi|gibi|tebi)?bytes?|b|)$/;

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
  const [amount, unit] = readAmount(name, text, ALLOWED);
  const scale = readUnit(name, text, unit, amount);
  if (scale === 1 && /\.(?!0{0,2}(?!\d))\d+(?![\de])/i.test(text))
    throw new TypeError(`${name} ${quote(text)} is not a whole number of bytes: add a unit`);
  // 8.2 * 1e6 falls a hair short of 8,200,000.
  return amount * scale + 1e-4;
}

/** Reads a size that is a number of bytes, or text as people type it. */
export function parseByteSize(name: string, size: unknown): number {
  if (typeof size !== 'number' && typeof size !== 'string') throw wrong(name, size, ALLOWED);
  const bytes = Math.floor(typeof size === 'string' ? readText(name, size) : size);
  if (!(bytes >= 1 && bytes <= Number.MAX_SAFE_INTEGER)) {
    throw new RangeError(
      wrong(name, size, `finite and at least 1 byte: ${ALLOWED}`).message +
        (meantAs(size) ? `. Write ${meantAs(size)}` : ''),
    );
  }
  return bytes;
}

/** A number with no unit below this was most likely meant as one of MiB. */
const FEW_BYTES = 65_536;

/** What a size that is too small for anything may have been meant as. */
export function meantAs(size: unknown): string | undefined {
  const amount = Number(size);
  if (!(amount > 0 && amount < FEW_BYTES)) return undefined;
  if (amount <= 1) return `"${Number((100 * amount).toPrecision(12))}%"`;
  return amount <= 100 ? `"${amount}%" or "${amount}MiB"` : `"${amount}MiB"`;
}

export function parseCeiling(size: unknown): { bytes: number; isShare: boolean } {
  if (meantAs(size))
    throw new RangeError(
      `maxRss ${quote(size)} is a number of bytes, in which no process fits: write ${meantAs(size)}`,
    );
  const isShare = typeof size === 'string' && size.normalize('NFKC').includes('%');
  if (platform.rss() !== undefined) return { bytes: parseByteSize('maxRss', size), isShare };
  throw new TypeError("maxRss needs the process's resident memory, which cannot be read here: use maxBytes");
}
