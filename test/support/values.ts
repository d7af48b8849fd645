import fc from 'fast-check';

const TYPED = [
  Uint8Array,
  Uint8ClampedArray,
  Int8Array,
  Uint16Array,
  Int16Array,
  Uint32Array,
  Int32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc
    .array(fc.integer({ min: 0, max: 0xffff }), { maxLength: 200, size: 'max' })
    .map((units) => String.fromCharCode(...units)),
  fc.constantFrom('__proto__', 'constructor', 'toJSON', 'length', '0', '', '\0', `\ufeff${'x'.repeat(80)}`),
);

const binary = fc
  .tuple(
    fc.uint8Array({ minLength: 1, maxLength: 99 }),
    fc.nat(3),
    fc.constantFrom(0, 1, 9, 600, 5000),
    fc.nat(TYPED.length + 2),
  )
  .map(([pattern, offset, length, type]) => {
    const { buffer } = new Uint8Array((offset + length + 1) * 8).map((_, i) => pattern[i % pattern.length] + (i >> 9));
    if (type < TYPED.length) return new TYPED[type](buffer, offset * 8, length);
    return [buffer, Buffer.from(buffer, offset, length), new DataView(buffer, offset, length)][type - TYPED.length];
  });

function objectOf(pairs, prototype) {
  const object = Object.create(prototype);
  for (const [key, value] of pairs) {
    Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
  }
  return object;
}

export class Order {
  get total() {
    return Object.keys(this).length;
  }

  toString() {
    return `order of ${this.total}`;
  }
}
class Fault extends TypeError {}
class List extends Array {}
class Registry extends Map {}
class Instant extends Date {}
export const anyClasses = [Order, Fault, List, Registry, Instant];

const hide = (object, key, value) =>
  Object.defineProperty(object, `of ${key}`, { value, writable: true, configurable: true });

/** Every kind of value that must come back exactly, from a cache that has `anyClasses`. */
export const anyValue = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(
      text,
      fc.double(),
      fc.integer(),
      fc.maxSafeInteger(),
      fc.bigInt(),
      fc.constantFrom(undefined, null, true, false, -0),
    ),
    fc.oneof(binary, fc.date({ noInvalidDate: true }), fc.constantFrom(/a[/]\n/giu, /(?:)/)),
    fc.array(tie('value'), { maxLength: 5 }),
    fc.sparseArray(tie('value'), { maxLength: 9, maxNumElements: 3 }),
    fc.array(fc.tuple(text, tie('value')), { maxLength: 5 }).map((pairs) => objectOf(pairs, Object.prototype)),
    fc.array(fc.tuple(text, tie('value')), { maxLength: 3 }).map((pairs) => objectOf(pairs, null)),
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((pairs) => new Map(pairs)),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
    fc.webUrl({ withQueryParameters: true, withFragments: true }).map((href) => new URL(href)),
    fc
      .tuple(fc.constantFrom(Error, TypeError, RangeError), text, tie('value'), tie('value'))
      .map(([Type, message, cause, detail]) => Object.assign(new Type(message, { cause }), { detail })),
    fc.tuple(binary, text, tie('value')).map(([bytes, key, value]) => Object.assign(bytes, { [`of ${key}`]: value })),
    fc
      .tuple(
        fc.oneof(
          binary,
          fc.nat(6).map((i) => [{}, [1], Array(300).fill(1), new Date(5), new Map(), /a/, new Error('x')][i]),
        ),
        text,
        tie('value'),
      )
      .map(([object, key, value]) => hide(object, key, value)),
    fc
      .tuple(text, tie('value'))
      .map(([key, value]) => Object.defineProperty({}, key, { get: () => value, enumerable: true })),
    fc.tuple(fc.nat(4), tie('value'), tie('value')).map(([i, field, hidden]) => {
      const instance = [new Order(), new Fault('x'), List.of(1, 2), new Registry([[1, 2]]), new Instant(5)][i];
      return hide(Object.assign(instance, { field }), 'hidden', hidden);
    }),
    tie('value').map((value) => ({ first: value, again: [value] })),
  ),
})).value;

/** All that a program can ask of a value, hidden properties too. */
export function observe(value) {
  const attempt = (ask) => {
    try {
      return ask(value);
    } catch (error) {
      return error.name;
    }
  };
  const seen = new Set();
  const partsOf = (part) => {
    if (Object(part) !== part) return part;
    if (seen.has(part)) return 'again';
    seen.add(part);
    const isLong = ArrayBuffer.isView(part) || Array.isArray(part);
    const keys = Object.getOwnPropertyNames(part).filter(
      (key) => !(isLong && /^\d+$/.test(key) && typeof part[key] !== 'object'),
    );
    const own = keys
      .sort()
      .map((key) => [key, Object.prototype.propertyIsEnumerable.call(part, key), partsOf(part[key])]);
    return [Object.getPrototypeOf(part), own, part instanceof Map || part instanceof Set ? [...part].map(partsOf) : []];
  };
  return { json: attempt(JSON.stringify), text: attempt(String), parts: partsOf(value) };
}
