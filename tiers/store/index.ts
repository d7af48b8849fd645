// All that a TieredCache may import from its tiers.
export type { Compressor } from '../platform/compressor.js';
export type { Policy, PolicyName } from '../policies/policy.js';
export type { BareClass, ClassCodec } from '../values/classes.js';
export type { Box, Crop } from '../values/region.js';
export { type Answer, Flight, type Handover } from '../work/flight.js';
export { Ticket } from '../work/tickets.js';
export type { Lease } from './leases.js';
export type { Archived, RemovalReason } from './placement.js';
export type { Accounts, EntryInfo } from './report.js';
export type { Pace } from './room.js';
export { Store } from './store.js';
export type { Write } from './writes.js';
