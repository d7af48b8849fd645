import type { RecencyList } from '../table/recency.js';
import { CustomPolicy, type PolicyHost } from './custom.js';
import { FrequencyPolicy } from './frequency.js';
import type { Policy, PolicyName, SlotPolicy } from './policy.js';
import { RandomPolicy } from './random.js';

export const POLICY_NAMES: readonly PolicyName[] = ['lru', 'mru', 'random', 'frequency'];

function mostRecent(order: RecencyList): SlotPolicy {
  const ignore = (): void => {};
  const victim = (spared: number): number => (order.newest === spared ? order.older[spared] : order.newest);
  return { slotBytes: 0, added: ignore, accessed: ignore, removed: ignore, move: ignore, resize: ignore, victim };
}

export function createPolicy<K>(policy: PolicyName | Policy<K>, host: PolicyHost<K>): SlotPolicy | undefined {
  if (policy === 'lru') return undefined;
  if (policy === 'mru') return mostRecent(host.order);
  if (policy === 'random') return new RandomPolicy();
  return policy === 'frequency' ? new FrequencyPolicy() : new CustomPolicy(policy, host);
}
