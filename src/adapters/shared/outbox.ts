import type { Deletion, SharedKey, SharedListener } from '../../../tiers/shared/contract.js';
import { DeletedTags } from '../../../tiers/shared/deleted-tags.js';
import { KeyMap } from '../../../tiers/table/key-map.js';
import { anyOf, type Change, type End, replaces, type Sent } from './backend.js';
import type { Debt, Deletes } from './deletes.js';
import { TimeoutError } from './timeout.js';
import { type Wave, Waves } from './waves.js';

interface Queued extends Sent {
  readonly bytes: number;
  /** About how many commands or rows it takes. */
  readonly steps: number;
  /** When it was queued, on the clocks of the tags that this cache and that others have deleted. */
  readonly ownSince: number;
  readonly heardSince: number;
  wave: Wave;
  /** Those who wait until it has been tried. */
  waiters: (() => void)[] | undefined;
}

export interface OutboxParts {
  deletes: Deletes;
  listener: SharedListener;
  send(writes: Sent[], end: End): Promise<unknown>;
}

/** What may be on its way at once, unless one write alone is more. A quarter of it is worth a batch. */
const [MOST_SENT_BYTES, MOST_SENT_STEPS] = [1024 * 1024, 1024];

/** What a change takes while it waits. */
export function bytesOf({ key, blob, tags = [] }: { key: SharedKey } & Partial<Pick<Change, 'blob' | 'tags'>>): number {
  return tags.reduce((sum, tag) => sum + 32 + tag.length, 512 + String(key).length + (blob?.length ?? 0));
}

function isCovered(deletion: Deletion & { kind: 'where' | 'all' }, { key }: Change): boolean {
  return deletion.kind === 'all' || anyOf(deletion.tests)(key);
}

/**
 * Sends each key's latest write, in batches. One that cannot be sent is never sent late, when it could bury a newer
 * one. Instead a delete of its key is owed, so that the older value does not live on.
 */
export class Outbox {
  bytes = 0;
  readonly #parts: OutboxParts;
  readonly #queue = new KeyMap<SharedKey, Queued>();
  /** Those that wait for a delete, or for their key's earlier write. */
  readonly #parked = new KeyMap<SharedKey, Queued>();
  readonly #sent = new KeyMap<SharedKey, Queued>();
  /** How many of those have each tag. */
  readonly #sentTags = new Map<string, number>();
  #sentBytes = 0;
  #sentSteps = 0;
  readonly #waves = new Waves();
  readonly #ownTags = new DeletedTags();
  readonly #heardTags = new DeletedTags();
  #plan: 'now' | 'soon' | undefined;

  constructor(parts: OutboxParts) {
    this.#parts = parts;
  }

  /** The keys whose older value must go, unless their write ends well. */
  get replacing(): SharedKey[] {
    const writes = [...this.#sent.values(), ...this.#parked.values(), ...this.#queue.values()];
    return writes.filter(replaces).map(({ key }) => key);
  }

  add(change: Change): void {
    const { deletes } = this.#parts;
    const { key, blob, tags, expiresAt, stamp, claimedAt, isForced } = change;
    const older = this.#takeUnsent(key);
    const write: Queued = {
      key,
      blob,
      tags,
      expiresAt,
      stamp,
      claimedAt,
      isForced,
      hasDeletedTag: () => stamp !== undefined && this.#heardTags.includes(tags, write.heardSince),
      bytes: bytesOf(change),
      steps: 1 + tags.length,
      ownSince: this.#ownTags.now,
      heardSince: this.#heardTags.now,
      wave: older?.wave ?? this.#waves.join(),
      waiters: older?.waiters,
    };
    this.bytes += write.bytes - (older?.bytes ?? 0);
    this.#queue.set(key, write);
    // A load's write may be refused, and then would not replace what the other was to.
    if (older && stamp && replaces(older)) deletes.add({ kind: 'key', key }, false);
    if (deletes.size > 0) deletes.retry(deletes.covering(key, tags));
    const isBatch = this.bytes - this.#sentBytes >= MOST_SENT_BYTES / 4;
    this.#planSend(this.#sent.size === 0 || isBatch ? 'now' : 'soon');
  }

  /** Drops the writes that a delete covers and that have not been sent. Those with a tag are found at their turn. */
  cancel(deletion: Deletion): void {
    if (this.bytes === 0) return;
    if (deletion.kind === 'tag') this.#ownTags.add(deletion.tag);
    else if (deletion.kind === 'key') this.#retire(this.#takeUnsent(deletion.key));
    else for (const write of this.#unsent) if (isCovered(deletion, write)) this.#retire(this.#takeUnsent(write.key));
  }

  isSending(deletion: Deletion): boolean {
    if (deletion.kind === 'key') return this.#sent.has(deletion.key);
    if (deletion.kind === 'tag') return this.#sentTags.has(deletion.tag);
    for (const write of this.#sent.values()) if (isCovered(deletion, write)) return true;
    return false;
  }

  /** Another cache has deleted this tag, or with none may have deleted any. */
  noteDeleted(tag?: string): void {
    if (this.bytes === 0) return;
    this.#heardTags.add(tag ?? '');
    if (tag === undefined) this.#heardTags.forget();
  }

  /** Resolves when this key's writes have been tried, if it has any. */
  tried(key: SharedKey): Promise<void> | undefined {
    const write = this.bytes > 0 && (this.#queue.get(key) ?? this.#parked.get(key) ?? this.#sent.get(key));
    if (!write) return undefined;
    return new Promise((wake) => {
      write.waiters = [...(write.waiters ?? []), wake];
    });
  }

  /** Resolves when all that is queued has been tried. */
  drain(): Promise<unknown> {
    return this.#waves.ended();
  }

  get #unsent(): Queued[] {
    return [...this.#parked.values(), ...this.#queue.values()];
  }

  #takeUnsent(key: SharedKey): Queued | undefined {
    const write = this.#queue.get(key) ?? this.#parked.get(key);
    if (write && !this.#queue.delete(key)) this.#parked.delete(key);
    return write;
  }

  /** With no debt it waits for its key's earlier write, whose end queues it again. */
  #park(write: Queued, debt: Debt | undefined): void {
    const { key } = write;
    this.#parked.set(key, write);
    debt?.waiters.push(() => this.#unpark(key));
  }

  #unpark(key: SharedKey): Queued | undefined {
    const write = this.#takeUnsent(key);
    if (write) this.#queue.set(key, write);
    if (this.#queue.size > 0) this.#planSend('now');
    return write;
  }

  /** While others are on their way, those of one turn of the event loop go together. */
  #planSend(plan: 'now' | 'soon'): void {
    if (this.#plan === 'now' || this.#plan === plan) return;
    this.#plan = plan;
    (plan === 'now' ? queueMicrotask : setImmediate)(() => this.#send());
  }

  #send(): void {
    const { deletes, send } = this.#parts;
    const batch: Queued[] = [];
    const isFuller = (share: number): boolean =>
      this.#sentSteps >= share * MOST_SENT_STEPS || this.#sentBytes > share * MOST_SENT_BYTES;
    this.#plan = undefined;
    if (isFuller(3 / 4)) return;
    for (const write of this.#queue.values()) {
      if (isFuller(1)) break;
      this.#queue.delete(write.key);
      const debts = deletes.covering(write.key, write.tags);
      const failed = debts.find(({ wave }) => !wave);
      if (this.#ownTags.includes(write.tags, write.ownSince)) this.#drop(write, undefined);
      else if (failed) this.#drop(write, failed.error);
      else if (debts.length > 0 || this.#sent.has(write.key)) this.#park(write, debts[0]);
      else {
        this.#sent.set(write.key, write);
        this.#countSent(write, 1);
        batch.push(write);
      }
    }
    if (batch.length === 0) return;
    const end: End = (write, outcome) => this.#end(write as Queued, outcome);
    send(batch, end).catch((error) => {
      for (const write of batch) end(write, error);
      // The rest would only wait out the same time-out, one batch after another.
      if (error instanceof TimeoutError) for (const { key } of this.#unsent) this.#drop(this.#takeUnsent(key), error);
    });
  }

  #countSent({ bytes, steps, tags }: Queued, sign: 1 | -1): void {
    this.#sentBytes += sign * bytes;
    this.#sentSteps += sign * steps;
    for (const tag of tags) {
      const count = (this.#sentTags.get(tag) ?? 0) + sign;
      if (count > 0) this.#sentTags.set(tag, count);
      else this.#sentTags.delete(tag);
    }
  }

  #end(write: Queued, outcome: Parameters<End>[1]): void {
    const { key } = write;
    if (this.#sent.get(key) !== write) return;
    this.#sent.delete(key);
    this.#countSent(write, -1);
    const later = this.#unpark(key);
    if (typeof outcome === 'object') this.#drop(write, outcome);
    else this.#retire(write);
    // Another cache got there first, so what was loaded here is not to be trusted either.
    if (outcome === 'beaten' && !later) this.#parts.listener.changed(key, false);
    if (this.#parts.deletes.size > 0) this.#parts.deletes.plan();
  }

  /** Drops a write that has failed, or with no error one whose tag has been deleted. */
  #drop(write: Queued | undefined, error: Error | undefined): void {
    if (!write) return;
    if (error) this.#parts.listener.failed(error, write.key);
    if (replaces(write)) this.#parts.deletes.add({ kind: 'key', key: write.key }, !error);
    this.#retire(write);
  }

  #retire(write: Queued | undefined): void {
    if (!write) return;
    this.bytes -= write.bytes;
    if (this.bytes === 0) for (const tags of [this.#ownTags, this.#heardTags]) tags.forget();
    write.wave.leave();
    for (const wake of write.waiters ?? []) wake();
  }
}
