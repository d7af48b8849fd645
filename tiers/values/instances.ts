// What an instance holds beside the data that its codec gives.
import { platform } from '#platform';
import { type Binary, bufferOf } from './binary.js';
import { builtInName, ERROR_NAMES } from './builtins.js';
import * as heap from './heap.js';
import { primitiveBytes } from './keys.js';
import { isContainer, typeOf } from './reach.js';

const COMMENT_OR_STRING = /\/\/.*|\/\*[\s\S]*?\*\/|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\[\s\S]|[^`\\])*`/;
/** A slash starts a regular expression where no operand can end. One may hold a quote, or what looks like a comment. */
const PATTERN = /\/(?<=(?:[=(,:;!&|?{[>]|\breturn)\s*\/)(?:\\.|\[(?:\\.|[^\]\\\n])*\]|[^/\\\n[])+\//;
const DECLARED = /(?<!static(?:\s+\w+)?\s*\*?\s*)(?<=[\s{};*])#[\p{ID_Continue}$]+\s*[=;(}\n]/u;
/** In a `WeakMap`, by hand or as TypeScript, esbuild, Babel and SWC write them for older targets. */
const COMPILED =
  /\w\.set\(this\s*,|\b_\w+\.add\(this\b|(?:privateAdd|[pP]rivate_?(?:[fF]ield|[mM]ethod)_?[iI]nit\w*)\(this\b/;

const privates = new WeakMap<object, boolean>();

/** Whether a class, or one that it inherits from, has private fields. Only its source text tells. */
export function hasPrivateFields(prototype: object | null): boolean {
  if (prototype === null || builtInName(prototype)) return false;
  let has = privates.get(prototype);
  if (has === undefined) {
    const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    const text = new RegExp(`${COMMENT_OR_STRING.source}|${PATTERN.source}`, 'g');
    const code = typeof Class === 'function' ? Function.prototype.toString.call(Class).replace(text, '""') : '';
    has = DECLARED.test(code) || COMPILED.test(code) || hasPrivateFields(Object.getPrototypeOf(prototype));
    privates.set(prototype, has);
  }
  return has;
}

/** An instance that leads to so many more objects than its data has may lead to all of the program. */
const MOST_FURTHER = 256;

/** Sizes the instances of one value. What they share counts once. */
export class Instances {
  /** Whether one holds what cannot be seen or counted. */
  isOpaque = false;
  readonly #seen = new Set<object>();

  /** Its data has so many `objects`, and these `binaries`, which are left out. */
  bytesOf(instance: object, objects: number, binaries: Binary[]): number {
    if (typeOf(instance)) return 0;
    const [found, counted] = [[instance], new Set(binaries.map(bufferOf))];
    let bytes = 0;
    for (const object of found) {
      const type = typeOf(object);
      if (ArrayBuffer.isView(object) || type === 'ArrayBuffer') {
        const buffer = bufferOf(object as Binary);
        if (!counted.has(buffer))
          bytes += heap.BUFFER_BYTES + (platform.isInSlab(object as Binary) ? (object as Binary) : buffer).byteLength;
        counted.add(buffer);
      } else if (type === 'Date' || type === 'RegExp' || type === 'URL')
        bytes += heap.leafBytes(type.toLowerCase() as 'date', object);
      else {
        const isSeeable = type
          ? isContainer(type) || ERROR_NAMES.includes(type)
          : !hasPrivateFields(Object.getPrototypeOf(object));
        const parts = partsOf(object, type);
        this.isOpaque ||=
          !isSeeable || found.length > objects + MOST_FURTHER || parts.some((part) => typeof part === 'function');
        if (this.isOpaque) break;
        bytes += type === 'Array' ? heap.arrayBytes(parts.length) : heap.grownBytes(parts.length);
        for (const part of parts) {
          if (typeof part !== 'object') bytes += primitiveBytes(part);
          else if (part !== null && this.#seen.size < this.#seen.add(part).size) found.push(part);
        }
      }
    }
    return bytes;
  }
}

function partsOf(object: object, type: string): unknown[] {
  if (type === 'Array' || type === 'Set') return [...(object as unknown[])];
  if (type === 'Map') return [...(object as Map<unknown, unknown>)].flat();
  const keys = Reflect.ownKeys(object).filter((key) => key !== 'constructor');
  return keys.map((key) => Object.getOwnPropertyDescriptor(object, key)?.value);
}
