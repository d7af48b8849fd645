import type { Policy, PolicyName } from '../policies/policy.js';
import { Tickets } from '../work/tickets.js';
import { Admission } from './admission.js';
import { Placement, type StoreEvents } from './placement.js';
import { Room } from './room.js';
import { Tiers, type TiersOptions } from './tiers.js';
import { TimedCodec } from './timed-codec.js';
import { Usage } from './usage.js';

export interface StoreOptions<K> extends TiersOptions {
  /** Unless one is named, a loaded value may leave before older entries do. */
  policy: PolicyName | Policy<K> | undefined;
  /** Whether it keeps no object that a caller has. */
  copy: boolean;
}

/** The parts of one store. Each knows only those that are built before it. */
export class Parts<K> {
  readonly tickets = new Tickets<K>();
  readonly tiers: Tiers<K>;
  readonly usage: Usage<K>;
  readonly admission: Admission<K>;
  readonly codec: TimedCodec<K>;
  readonly placement: Placement<K>;
  readonly room: Room<K>;

  constructor(options: StoreOptions<K>, events: StoreEvents<K>) {
    const tiers = new Tiers<K>(options);
    const usage = new Usage(tiers, options.policy !== undefined);
    const [admission, codec] = [new Admission(tiers, usage), new TimedCodec(tiers, usage.prices, this.tickets)];
    const placement = new Placement({ tiers, usage, admission, codec, events }, options.policy ?? 'lru');
    [this.tiers, this.usage, this.admission, this.codec, this.placement] = [tiers, usage, admission, codec, placement];
    this.room = new Room({ tiers, usage, admission, codec, events, placement });
  }

  /** Entries, and writes that are waiting to be one. */
  get size(): number {
    return this.tiers.entries.size + this.tickets.waitingWrites;
  }
}
