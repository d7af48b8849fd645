/** Copies a value that `isSimple`, several times as fast as `structuredClone`. */
export function copySimple(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    const items = value.slice();
    for (let i = 0; i < items.length; i++) if (typeof items[i] === 'object') items[i] = copySimple(items[i]);
    return items;
  }
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && typeof prototype.getTime === 'function') return new Date(Number(value));
  const object: Record<string, unknown> = { ...value };
  for (const key in object) {
    const part = object[key];
    if (typeof part === 'object' && Object.hasOwn(object, key)) object[key] = copySimple(part);
  }
  return object;
}
