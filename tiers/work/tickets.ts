// The later change wins. Work that takes time holds a ticket for its key. A change to the key supersedes the tickets
// that were issued before it, and work whose ticket is superseded stores nothing. Nor does work whose value
// turns out to have a tag that has been deleted since it began.
import type { Decoded } from '../hot/decoded.js';
import { DeletedTags } from '../shared/deleted-tags.js';
import { KeyMap } from '../table/key-map.js';

/** The work that a ticket is for. A `'share'` compresses a stored value for a shared tier. A `'restore'` reads a dump. */
export type Work = 'inflation' | 'load' | 'share' | 'write' | 'restore';

export const ALL_WORK: readonly Work[] = ['inflation', 'load', 'share', 'write', 'restore'];

export class Ticket {
  readonly work: Work;
  isSuperseded = false;
  /** When the work began, on the clock of the deleted tags, and whether its value has one of those. */
  since = 0;
  hasDeletedTag = false;
  /** Gives the ticket back, when its work is done. */
  retire: () => void = () => {};

  constructor(work: Work) {
    this.work = work;
  }

  supersede(): void {
    this.isSuperseded = true;
    this.retire();
  }
}

/** A write that has not reached the tiers yet. Reads see its value already. */
export class WaitingWrite extends Ticket {
  readonly decoded: Decoded;
  readonly expiresAt: number;
  readonly tags: readonly string[];

  constructor(decoded: Decoded, expiresAt: number, tags: readonly string[]) {
    super('write');
    this.tags = tags;
    this.decoded = decoded;
    this.expiresAt = expiresAt;
  }
}

/** A ticket for every key, which a change supersedes for its own key alone. */
export class RestoreTicket<K> extends Ticket {
  readonly supersededKeys = new KeyMap<K, true>();
  /** Each tells of the keys that a change has deleted without knowing them. */
  readonly deletions: ((key: K) => boolean)[] = [];

  constructor() {
    super('restore');
  }
}

/** The tickets that are out. They are kept apart from the entries, so nothing can evict one. */
export class Tickets<K> {
  waitingWrites = 0;
  readonly deletedTags = new DeletedTags();
  /** In the order of issue, with at most one for each kind of work. */
  #byKey = new KeyMap<K, Set<Ticket>>();
  /** The keys of the waiting writes, by each of their tags. */
  readonly #byTag = new Map<string, Map<Ticket, K>>();
  readonly restores = new Set<RestoreTicket<K>>();

  /** What a wait costs. It overlaps the other work that is under way, as time on the event loop does not. */
  shareOf(waitMs: number): number {
    return waitMs / Math.max(1, this.#byKey.size);
  }

  issue<T extends Ticket>(key: K, ticket: T): T {
    this.find(key, ticket.work)?.supersede();
    const tickets = this.#byKey.get(key) ?? new Set();
    this.#byKey.set(key, tickets.add(ticket));
    ticket.since = this.deletedTags.now;
    if (ticket instanceof WaitingWrite) this.#noteWrite(key, ticket, true);
    // Assigned straight to a property, V8 would put it in the old generation, where it keeps the work's value alive.
    const retire = (): void => {
      if (!tickets.delete(ticket)) return;
      if (ticket instanceof WaitingWrite) this.#noteWrite(key, ticket, false);
      if (tickets.size > 0) return;
      // A map that has grown old makes each of its later tables in the old generation.
      if (this.#byKey.size === 1) this.#byKey = new KeyMap();
      else this.#byKey.delete(key);
      this.#forgetTagsIfIdle();
    };
    ticket.retire = retire;
    return ticket;
  }

  issueForRestore(): RestoreTicket<K> {
    const ticket = new RestoreTicket<K>();
    this.restores.add(ticket);
    ticket.since = this.deletedTags.now;
    ticket.retire = () => this.restores.delete(ticket) && this.#forgetTagsIfIdle();
    return ticket;
  }

  find(key: K, work: Work): Ticket | undefined {
    const tickets = this.#byKey.size > 0 ? this.#byKey.get(key) : undefined;
    if (tickets) for (const ticket of tickets) if (ticket.work === work) return ticket;
    return undefined;
  }

  keysWith(work: Work): K[] {
    return [...this.#byKey.keys()].filter((key) => this.find(key, work));
  }

  keysWaitingWith(tag: string): K[] {
    return [...(this.#byTag.get(tag)?.values() ?? [])];
  }

  /** A change that is itself the result of work gives its `own` ticket, and leaves the later ones alone. */
  supersede(key: K, works: readonly Work[], own?: Ticket): void {
    if (this.restores.size > 0 && works.includes('restore')) {
      for (const restore of this.restores) restore.supersededKeys.set(key, true);
    }
    const tickets = this.#byKey.size > 0 ? this.#byKey.get(key) : undefined;
    if (!tickets) return;
    for (const ticket of tickets) {
      if (ticket === own) return;
      if (works.includes(ticket.work)) ticket.supersede();
    }
  }

  supersedeAll(works: readonly Work[]): void {
    if (works.includes('restore')) for (const restore of this.restores) restore.supersede();
    for (const key of this.#byKey.keys()) this.supersede(key, works);
  }

  noteDeleted(tag: string): void {
    this.deletedTags.add(tag);
    this.#forgetTagsIfIdle();
  }

  #noteWrite(key: K, write: WaitingWrite, isWaiting: boolean): void {
    this.waitingWrites += isWaiting ? 1 : -1;
    for (const tag of write.tags) {
      const keys = this.#byTag.get(tag) ?? new Map();
      if (isWaiting) this.#byTag.set(tag, keys.set(write, key));
      else if (keys.delete(write) && keys.size === 0) this.#byTag.delete(tag);
    }
  }

  #forgetTagsIfIdle(): void {
    if (this.#byKey.size + this.restores.size === 0) this.deletedTags.forget();
  }
}
