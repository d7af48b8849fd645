// A write may be dropped. A delete is a debt: it is owed until the tier has applied it, and until then the cache neither
// reads nor writes there what it covers. It waits for no write but one that it has to undo, which is on its way already.

import { type Deletion, LOCAL_PREFIX, type SharedKey } from '../../../tiers/shared/contract.js';
import { KeyMap } from '../../../tiers/table/key-map.js';
import { anyOf, keyOfTag } from './backend.js';
import { Backoff } from './calls.js';
import { TimeoutError } from './timeout.js';
import { type Wave, Waves } from './waves.js';

export interface Debt {
  readonly id: SharedKey;
  deletion: Deletion;
  /** Whether a caller asked for it. Otherwise it stands in for a write that was not made. */
  isAsked: boolean;
  bytes: number;
  /** Absent once it has failed, until it is tried again. */
  wave: Wave | undefined;
  triedAt: number;
  /** Why it last failed. */
  error?: Error;
  /** Each is called once, when it has been sent, applied or merged, or has failed. */
  waiters: (() => void)[];
}

export interface DeleteParts {
  name: string;
  apply(debt: Debt): Promise<unknown>;
  /** Whether a write that it covers is on its way. */
  isWriting(deletion: Deletion): boolean;
  failed(error: unknown, key?: SharedKey): void;
}

/** The ids of a `deleteWhere` and of a `clear`. No cache has such keys. */
const [WHERE, ALL] = [`${LOCAL_PREFIX}?`, `${LOCAL_PREFIX}*`];
/** Debts that take more, about 90,000 keys or 1,000 tests, become one clear, since it is safe to delete too much. */
const MOST_BYTES = 16 * 1024 * 1024;
const [DEBT_BYTES, TEST_BYTES] = [160, 16 * 1024];
const MOST_SENT = 512;
/** While reads wait for debts, it is checked this often whether that is still worth it. */
const LOOK_MS = 20;

function idOf(deletion: Deletion): SharedKey {
  if (deletion.kind === 'key') return deletion.key;
  return deletion.kind === 'tag' ? keyOfTag(deletion.tag) : deletion.kind === 'where' ? WHERE : ALL;
}

function wake({ waiters }: Debt): void {
  for (const waiter of waiters.splice(0)) waiter();
}

export class Deletes {
  /** How many have been applied that are not of one key. */
  sweeps = 0;
  readonly #parts: DeleteParts;
  /** An id is in at most one of the first two. It is in the third as well if it has been deleted again since it was sent. */
  readonly #due = new KeyMap<SharedKey, Debt>();
  readonly #failed = new KeyMap<SharedKey, Debt>();
  readonly #sent = new KeyMap<SharedKey, Debt>();
  /** The size of the debts that are not sent. */
  #bytes = 0;
  readonly #waves = new Waves();
  readonly #backoff = new Backoff();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #lookTimer: ReturnType<typeof setTimeout> | undefined;
  #isSendPlanned = false;

  constructor(parts: DeleteParts) {
    this.#parts = parts;
  }

  get size(): number {
    return this.#due.size + this.#failed.size + this.#sent.size;
  }

  get all(): Debt[] {
    return [...this.#sent.values(), ...this.#due.values(), ...this.#failed.values()];
  }

  add(deletion: Deletion, isAsked: boolean): void {
    const id = idOf(deletion);
    const bytes = id === WHERE ? TEST_BYTES : DEBT_BYTES + 2 * String(id).length;
    const wasIdle = this.#due.size === 0;
    this.#owe({ id, deletion, isAsked, bytes, wave: this.#waves.join(), triedAt: performance.now(), waiters: [] });
    if (this.#bytes > MOST_BYTES) {
      this.#parts.failed(new Error(`too many deletes are waiting for ${this.#parts.name}, so all of it is cleared`));
      this.add({ kind: 'all' }, false);
    } else if (wasIdle) this.#send();
    else this.plan();
  }

  /** The debts that cover an entry. */
  covering(key: SharedKey, tags: readonly string[] = []): Debt[] {
    const debts: Debt[] = [];
    if (this.size === 0) return debts;
    for (const id of [key, WHERE, ALL, ...tags.map(keyOfTag)]) {
      for (const debt of [this.#sent.get(id), this.#unsent(id)])
        if (debt && (debt.deletion.kind !== 'where' || anyOf(debt.deletion.tests)(key))) debts.push(debt);
    }
    return debts;
  }

  /** Retries those of these debts that have failed. */
  retry(debts: Iterable<Debt>): void {
    for (const debt of debts) {
      if (this.#failed.get(debt.id) !== debt) continue;
      this.#failed.delete(debt.id);
      this.#due.set(debt.id, Object.assign(debt, { wave: this.#waves.join(), triedAt: performance.now() }));
      this.plan();
    }
  }

  /** Whether these debts have been applied, after waiting for that while `isWorthIt`. */
  async outlast(debts: Debt[], isWorthIt: (debt: Debt) => boolean): Promise<boolean> {
    this.retry(debts);
    for (const { id } of debts) {
      // One that has been merged into a clear is owed no less.
      const find = (): Debt | undefined =>
        this.#sent.get(id) ?? this.#unsent(id) ?? this.#sent.get(ALL) ?? this.#unsent(ALL);
      for (let debt = find(); debt; debt = find()) {
        if (!debt.wave || !isWorthIt(debt)) return false;
        this.#planLook(isWorthIt);
        const { waiters } = debt;
        await new Promise<void>((resolve) => waiters.push(resolve));
      }
    }
    return true;
  }

  /** Tries one that has failed, and if that succeeds all of them. */
  probe(): void {
    const debt = this.#firstAsked() ?? this.#failed.values().next().value;
    if (debt) this.retry([debt]);
  }

  /** Resolves when all that are due have been tried, to the error of one that was asked for and has failed. */
  async tried(): Promise<Error | undefined> {
    // Twice, since a probe that succeeds starts retries of its own.
    await this.#waves.ended();
    await this.#waves.ended();
    return this.#firstAsked()?.error;
  }

  #send(): void {
    if (this.#sent.size > MOST_SENT / 2) return;
    for (const debt of this.#due.values()) {
      if (this.#sent.size === MOST_SENT) return;
      if (this.#sent.has(debt.id) || this.#parts.isWriting(debt.deletion)) continue;
      this.#take(debt);
      this.#sent.set(debt.id, debt);
      this.#parts.apply(debt).then(
        () => this.#applied(debt),
        (error) => this.#notApplied(debt, error),
      );
    }
  }

  /** Gives up all that are owed. */
  close(): void {
    clearTimeout(this.#timer);
    for (const debt of this.all) {
      debt.wave?.leave();
      wake(debt);
    }
    for (const debts of [this.#due, this.#failed, this.#sent]) debts.clear();
  }

  #unsent(id: SharedKey): Debt | undefined {
    return this.#due.get(id) ?? this.#failed.get(id);
  }

  #firstAsked(): Debt | undefined {
    for (const debt of this.#failed.values()) if (debt.isAsked) return debt;
    return undefined;
  }

  #take(debt: Debt): void {
    this.#due.delete(debt.id);
    this.#failed.delete(debt.id);
    this.#bytes -= debt.bytes;
    wake(debt);
  }

  /** Merges a debt with those that are not sent and that it covers, or that cover it. */
  #owe(debt: Debt): void {
    const same = this.#unsent(ALL) ?? this.#unsent(debt.id);
    const others = debt.id === ALL ? [...this.#due.values(), ...this.#failed.values()] : same ? [same] : [];
    const merged = same?.id === ALL ? { ...debt, id: ALL, deletion: same.deletion, bytes: 0 } : debt;
    for (const other of others) {
      this.#take(other);
      merged.isAsked ||= other.isAsked;
      merged.error ??= other.error;
      if (merged.deletion.kind === 'where' && other.deletion.kind === 'where') {
        merged.deletion = { kind: 'where', tests: [...other.deletion.tests, ...merged.deletion.tests] };
        merged.bytes += other.bytes;
      }
      // Whoever waits for the later wave waits for the earlier too.
      const isEarlier = other.wave && other.wave.number < (merged.wave?.number ?? Infinity);
      (isEarlier ? merged : other).wave?.leave();
      if (isEarlier) merged.wave = other.wave;
    }
    (merged.wave ? this.#due : this.#failed).set(merged.id, merged);
    this.#bytes += merged.bytes;
  }

  #applied(debt: Debt): void {
    if (!this.#sent.delete(debt.id)) return;
    wake(debt);
    if (debt.deletion.kind !== 'key') this.sweeps++;
    if (debt.error) {
      this.#backoff.reset();
      this.retry(this.#failed.values());
    }
    debt.wave?.leave();
    this.plan();
  }

  #notApplied(debt: Debt, error: Error): void {
    if (!this.#sent.delete(debt.id)) return;
    wake(debt);
    if (debt.isAsked && !debt.error) this.#parts.failed(error, debt.deletion.kind === 'key' ? debt.id : undefined);
    // The rest would only wait out the same time-out, one lot after another.
    const rest = error instanceof TimeoutError ? [...this.#due.values()] : [];
    for (const each of rest) this.#take(each);
    for (const each of [...rest, debt]) {
      const { wave } = each;
      this.#owe(Object.assign(each, { error, wave: undefined }));
      wave?.leave();
    }
    this.plan();
    this.#planProbe();
  }

  /** It looks at the oldest debts alone, since there may be as many as there are reads. */
  #planLook(isWorthIt: (debt: Debt) => boolean): void {
    this.#lookTimer ??= setTimeout(() => {
      this.#lookTimer = undefined;
      const [next] = this.#due.values();
      const oldest = [...this.#sent.values()].concat(next ?? []);
      if (!oldest.every(isWorthIt)) for (const debt of this.all) wake(debt);
      else if (oldest.length > 0) this.#planLook(isWorthIt);
    }, LOOK_MS);
  }

  #planProbe(): void {
    this.#timer ??= setTimeout(async () => {
      this.probe();
      await this.tried();
      this.#timer = undefined;
      const [{ error: cause } = { error: undefined }] = this.#failed.values();
      if (!cause) return;
      const message = `${this.#parts.name} may still hold older values of ${this.size} keys or tags: ${cause.message}`;
      this.#parts.failed(new Error(message, { cause }));
      this.#planProbe();
    }, this.#backoff.next()).unref();
  }

  /** Sends what may go, once for all that happens at one moment. Call it when a write has ended. */
  plan(): void {
    if (this.#isSendPlanned) return;
    this.#isSendPlanned = true;
    queueMicrotask(() => {
      this.#isSendPlanned = false;
      this.#send();
    });
  }
}
