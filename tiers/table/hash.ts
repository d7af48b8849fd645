export function mix(value: number): number {
  let hash = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

export function stir(hash: number, unit: number): number {
  const product = Math.imul(hash ^ unit, 0x5bd1e995);
  return product ^ (product >>> 15);
}

export function hashString(text: string, seed: number): number {
  let hash = seed;
  for (let i = 0; i < text.length; i++) hash = stir(hash, text.charCodeAt(i));
  return mix(hash);
}

const identities = new WeakMap<WeakKey, number>();
let identityCount = 0;

/** A number for an object, function or unregistered symbol, which is its alone and does not keep it alive. */
export function identityOf(thing: WeakKey): number {
  let identity = identities.get(thing);
  if (identity === undefined) {
    identity = ++identityCount;
    identities.set(thing, identity);
  }
  return identity;
}

/** A hash of any `Map` key. */
export function hashKey(key: unknown): number {
  if (typeof key === 'string') return hashString(key, 0);
  if (typeof key === 'number' && (key | 0) === key) return mix(key);
  if (Object(key) === key) return mix(~identityOf(key as object));
  return hashString(String(key), 0);
}
