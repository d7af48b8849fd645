import type { Policy, PolicyName } from '../policies/policy.js';
import { Prices } from '../sizing/prices.js';
import { Tickets } from '../work/tickets.js';
import { Auto } from './auto.js';
import { Budget, type Limits } from './budget.js';
import { Placement, type StoreEvents } from './placement.js';
import { Room } from './room.js';
import { createTiers, type Tiers, type TiersOptions } from './tiers.js';
import { TimedCodec } from './timed-codec.js';

export interface StoreOptions<K> extends Limits, TiersOptions {
  /** Unless one is named, a loaded value may leave before older entries do. */
  policy: PolicyName | Policy<K> | undefined;
}

/** The parts of one store. Each knows only those that are built before it. */
export class Parts<K> {
  readonly tickets = new Tickets<K>();
  readonly prices = new Prices();
  readonly tiers: Tiers<K>;
  readonly codec: TimedCodec<K>;
  readonly budget: Budget<K>;
  readonly auto: Auto<K>;
  readonly placement: Placement<K>;
  readonly room: Room<K>;

  constructor(options: StoreOptions<K>, events: StoreEvents<K>) {
    const tiers = createTiers<K>(options);
    this.tiers = tiers;
    this.codec = new TimedCodec(tiers, this.prices, this.tickets);
    this.budget = new Budget(options, options.maxRss, tiers, () => this.auto);
    this.auto = new Auto(tiers, this.budget, this.prices, options.policy !== undefined);
    this.placement = new Placement(tiers, this.budget, this.auto, this.codec, options.policy ?? 'lru', events);
    this.room = new Room(tiers, this.budget, this.auto, this.placement, this.codec, events);
  }

  /** Entries, and writes that are waiting to be one. */
  get size(): number {
    return this.tiers.entries.size + this.tickets.waitingWrites;
  }
}
