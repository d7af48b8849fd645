import { random } from '../../bench/lib/random.js';

/** Noise whose every byte follows from the key and the version. Odd keys are too long for a disk's index. */
export function valueFor(key, version) {
  const next = random(1 + key * 1000 + version);
  return { key, version, data: new Uint8Array(key % 2 ? 50_000 : 300).map(() => next() * 256) };
}
