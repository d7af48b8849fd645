import { POLICY_NAMES } from '../../tiers/policies/create.js';
import type { PolicyName } from '../../tiers/policies/policy.js';
import * as is from './check.js';

export const checkPolicy: is.Check = is.check(
  `one of ${POLICY_NAMES.map(is.quote).join(', ')}, or an object with the methods added, accessed, removed and victim`,
  (policy) =>
    POLICY_NAMES.includes(policy as PolicyName) || is.hasMethods(policy, 'added', 'accessed', 'removed', 'victim'),
);
