import type { Content } from '../../platform/compressor.js';
import { type Filter, NO_FILTER, planesOf, unitOf } from '../filters/filter.js';
import { kernel } from '../kernels/best.js';

/** Deflate cannot shorten so few bytes by enough to repay the call. */
const TINY_BYTES = 128;
/** The part of a strip that is looked at. */
const PROBE_BYTES = 32 * 1024;
/** Photos, recordings and noise repeat themselves less than this. Drawings and text repeat far more. */
const FEW_REPEATS = 0.2;
const MANY_REPEATS = 0.7;
/** Unfiltered, a byte that repeats nothing is seldom compressed to less than this. */
const UNSEEN_COST = 0.3;

function middle(strip: Uint8Array, unit: number): Uint8Array {
  const units = strip.length / unit;
  const count = Math.min(units, Math.max(2, Math.floor(PROBE_BYTES / unit)));
  const start = (units - count) >> 1;
  return strip.subarray(start * unit, (start + count) * unit);
}

function isNoise(bytes: Uint8Array): boolean {
  return kernel().entropyBytes(bytes, NO_FILTER) > bytes.length * 0.99;
}

/** Whether to compress a strip filtered, as it is, or (undefined) not at all. `trial` gives a compressed length. */
export function classify(
  strip: Uint8Array,
  filter: Filter,
  trial: (bytes: Uint8Array, content: Content) => number,
): Content | undefined {
  if (strip.length < TINY_BYTES && filter.kind === 'none') return undefined;
  const probe = middle(strip, unitOf(filter));
  if (filter.kind === 'none') {
    return isNoise(probe) && kernel().repeatShare(probe, 1) < 0.02 && isNoise(strip) ? undefined : 'general';
  }
  const repeats = kernel().repeatShare(probe, planesOf(filter));
  if (repeats < FEW_REPEATS) return 'residuals';
  // A search for matches in the probe takes longer than the residuals of the whole strip, so it needs a fair chance.
  const filtered = trial(probe, 'residuals');
  if (filtered < (1 - repeats) * probe.length * UNSEEN_COST) return 'residuals';
  // Matches grow more frequent over a whole strip than over its probe, so where they abound they win a near tie.
  return filtered < trial(probe, 'general') * (repeats > MANY_REPEATS ? 0.85 : 1.05) ? 'residuals' : 'general';
}
