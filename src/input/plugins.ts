// Checks of the options that bring the user's own code.
import type { Compressor } from '../../tiers/platform/compressor.js';
import { baseNameOf } from '../../tiers/values/builtins.js';
import { type BareClass, nameOf } from '../../tiers/values/classes.js';
import { hasPrivateFields } from '../../tiers/values/instances.js';
import { canBeBare } from '../../tiers/values/refusals.js';
import * as is from './check.js';

function checkBare(name: string, { name: className, prototype }: BareClass): void {
  if (!prototype) throw is.wrong(name, () => {}, 'a class');
  if (canBeBare(prototype)) return;
  const state = hasPrivateFields(prototype)
    ? 'private fields'
    : `the private state of a built-in ${baseNameOf(prototype)}`;
  const codec = `{ class: ${className}, encode: (instance) => data, decode: (data) => instance }`;
  throw new TypeError(`${name}, ${className}, has ${state}, which only a codec can keep: write ${codec}`);
}

export const checkClasses: is.Check = (name, classes) => {
  if (!Array.isArray(classes)) throw is.wrong(name, classes, 'an array of classes, or of { class, encode, decode }');
  const names = new Set<string>();
  for (const [i, codec] of classes.entries()) {
    if (typeof codec === 'function') checkBare(`${name}[${i}]`, codec);
    else if (!is.hasMethods(codec, 'class', 'encode', 'decode') || !codec.class.prototype)
      throw is.wrong(`${name}[${i}]`, codec, 'a class, or an object with a class and the functions encode and decode');
    const className = nameOf(codec);
    if (typeof className !== 'string' || className === '' || names.has(className)) {
      throw is.wrong(`${name}[${i}].name`, className, 'a name that no other class here has');
    }
    names.add(className);
  }
};

export const checkCompressor: is.Check = is.check(
  'an object with compress, decompress and a name of 1 to 32 ASCII characters',
  (compressor) => {
    if (!is.hasMethods(compressor, 'compress', 'decompress')) return false;
    const { name } = compressor as Compressor;
    return typeof name === 'string' && /^[ -~]{1,32}$/.test(name);
  },
);
