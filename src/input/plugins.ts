// Checks of the options that bring the user's own code.
import type { Compressor } from '../../tiers/platform/compressor.js';
import { POLICY_NAMES } from '../../tiers/policies/create.js';
import type { PolicyName } from '../../tiers/policies/policy.js';
import { nameOf } from '../../tiers/values/classes.js';
import * as is from './check.js';

export const checkPolicy: is.Check = is.check(
  `one of ${POLICY_NAMES.map(is.quote).join(', ')}, or an object with the methods added, accessed, removed and victim`,
  (policy) =>
    POLICY_NAMES.includes(policy as PolicyName) || is.hasMethods(policy, 'added', 'accessed', 'removed', 'victim'),
);

export const checkClasses: is.Check = (name, classes) => {
  if (!Array.isArray(classes)) throw is.wrong(name, classes, 'an array of { class, encode, decode }');
  const names = new Set<string>();
  for (const [i, codec] of classes.entries()) {
    if (!is.hasMethods(codec, 'class', 'encode', 'decode') || !codec.class.prototype) {
      throw is.wrong(`${name}[${i}]`, codec, 'an object with a class and the functions encode and decode');
    }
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
