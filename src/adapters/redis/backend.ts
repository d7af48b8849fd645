import type { Deletion, KeyTest, SharedEntry, SharedKey, Stamp } from '../../../tiers/shared/contract.js';
import {
  type Answer,
  anyOf,
  type Backend,
  type Change,
  type Host,
  type Query,
  replaces,
  type Send,
  type Sent,
} from '../shared/backend.js';
import type { Countdown } from '../shared/timeout.js';
import type { Client } from './client.js';
import { Connection } from './connection.js';
import { type Label, labelBytes, newLabel, readLabel, writeLabel } from './label.js';
import { Marks } from './marks.js';
import { Notices } from './notices.js';
import { keyOf, nameOf, PROBE_KEY, RELEASED, STAMP_BYTES, STAMP_START, Stamps, writeNotice } from './protocol.js';
import * as scripts from './scripts.js';
import { TagLists } from './tag-lists.js';

export interface RedisSettings {
  prefix: string;
  timeout: number;
  maxBlobBytes: number;
}

/** A tagged value may be replaced between its read and the check of its tags. */
const MOST_TRIES = 20;

/** Undefined for a name that no key has. */
function keyIn(name: string): SharedKey | undefined {
  try {
    return nameOf(keyOf(name)) === name ? keyOf(name) : undefined;
  } catch {
    return undefined;
  }
}

/** Reads, writes and deletes in Redis. */
export class RedisBackend implements Backend {
  readonly isSpread: boolean;
  readonly #settings: RedisSettings;
  readonly #host: Host;
  readonly #stamps: Stamps;
  readonly #notices: Notices;
  readonly #connection: Connection;
  readonly #lists: TagLists;
  readonly #marks: Marks;
  readonly #identity: string;

  constructor(client: Client, settings: RedisSettings, host: Host) {
    this.isSpread = client.nodes !== undefined;
    this.#settings = settings;
    this.#host = host;
    this.#stamps = new Stamps(client.options?.keyPrefix ?? '');
    this.#notices = new Notices(client, settings.prefix, this.#stamps, host, (text) => this.#marks.hear(text));
    this.#identity = `redis ${client.options?.keyPrefix ?? ''}${settings.prefix}`;
    this.#connection = new Connection(client, settings.prefix, this.#notices.channel, settings.timeout, {
      message: (text) => this.#notices.hear(text),
      gap: host.distrust,
      reconnected: () => this.#marks.check(),
      probe: () => this.probe(),
      failed: host.failed,
    });
    this.#lists = new TagLists(this.#connection, this.#notices);
    this.#marks = new Marks(this.#connection, this.#notices, host, settings.timeout, this.isSpread);
  }

  get isDown(): boolean {
    return this.#connection.isKnownDown;
  }

  get progress(): number | undefined {
    return this.isSpread ? undefined : this.#connection.replies;
  }

  readonly writes: Send = (writes, end, countdown) => {
    const write = (each: Sent): Promise<void> =>
      this.#write(each, countdown).then(
        (outcome) => end(each, outcome),
        (error) => (countdown.isOver ? undefined : end(each, error)),
      );
    return Promise.all(writes.map(write));
  };

  async delete(deletion: Deletion, countdown: Countdown): Promise<unknown> {
    if (deletion.kind === 'tag') return this.#lists.deleteTag(deletion.tag, countdown);
    if (deletion.kind === 'key') return this.#write({ key: deletion.key }, countdown);
    await this.#sweep(deletion.kind === 'where' ? anyOf(deletion.tests) : undefined, countdown);
    const args = [this.#notices.channel, this.#notices.ofDelete()];
    return this.#connection.run(scripts.PROBE, nameOf(PROBE_KEY), args, countdown);
  }

  settle(countdown: Countdown): Promise<unknown> {
    return this.#marks.raise(countdown);
  }

  async identify(): Promise<string> {
    return this.#identity;
  }

  async read(query: Query, countdown: Countdown, triesLeft: number = MOST_TRIES): Promise<Answer> {
    const { key, purpose, patience, mostBytes } = query;
    const { maxBlobBytes } = this.#settings;
    const [name, start, { losses }] = [nameOf(key), performance.now(), this.#marks];
    const args = [STAMP_BYTES + Math.min(mostBytes, maxBlobBytes), purpose === 'look' ? '' : this.#stamps.next()];
    const [read, restamp] =
      patience === undefined ? [scripts.READ, scripts.RESTAMP] : [scripts.READ_AND_HOLD, scripts.RESTAMP_AND_HOLD];
    if (patience !== undefined) args.push(patience);
    const reply = await this.#connection.run(purpose === 'refresh' ? restamp : read, name, args, countdown);
    if (this.#marks.checking) await this.#marks.checking;
    if (this.#marks.losses > losses) return { ttl: 0 };

    const [length, left, value] = [Number(reply[0]), Number(reply[1]), reply[2] as Buffer];
    const [isCut, neededBytes] = [length > value.length, length - STAMP_BYTES];
    if (length < 0) return { waitMs: left };
    if (isCut && neededBytes <= maxBlobBytes) return { neededBytes };
    const stamp = value.length > 0 ? value.subarray(0, STAMP_BYTES) : undefined;
    if (isCut) this.#host.failed(this.#tooLarge(neededBytes), key);
    const { blob, label } = (isCut || !stamp ? undefined : this.#open(key, value)) ?? {};
    if (label && !(await this.#lists.confirm(name, label, countdown))) {
      if (triesLeft === 1) throw new Error('the value in Redis was gone each time that its tags were checked');
      return this.read(query, countdown, triesLeft - 1);
    }
    // On a miss, the load is yet to begin.
    if (blob) query.answered((version) => version !== String(stamp));
    const ttl = left < 0 || left > scripts.FOR_EVER_MS / 2 ? Infinity : Math.max(0, left - (performance.now() - start));
    return { blob, stamp, ttl, tags: label?.tags };
  }

  release(key: SharedKey, stamp: Stamp, countdown: Countdown): Promise<unknown> {
    const [name, notices] = [nameOf(key), this.#notices];
    const args = [stamp as Buffer, notices.channel, notices.ofDelete(RELEASED + name)];
    return this.#connection.run(scripts.RELEASE, name, args, countdown);
  }

  refusal({ blob, tags }: Change): Error | undefined {
    const bytes = blob.length + labelBytes(tags);
    return bytes > this.#settings.maxBlobBytes ? this.#tooLarge(bytes) : undefined;
  }

  complaint(): string {
    return this.#connection.complaint();
  }

  probe(): Promise<unknown> {
    return this.#notices.probe();
  }

  close(): void {
    this.#marks.close();
    this.#connection.close();
  }

  /** The parts of a value after its stamp. A claim has none. */
  #open(key: SharedKey, value: Buffer): (Pick<SharedEntry, 'blob'> & { label?: Label }) | undefined {
    try {
      if (value.length < STAMP_BYTES || value.toString('latin1', 0, STAMP_START.length) !== STAMP_START)
        throw new Error('it has no stamp');
      const { label, rest } = readLabel(value.subarray(STAMP_BYTES));
      return rest.length > 0 ? { blob: rest, label } : undefined;
    } catch (cause) {
      const message = 'the value in Redis is damaged, or of a format that this coldpack cannot read';
      this.#host.failed(new Error(message, { cause }), key);
      return undefined;
    }
  }

  /** With no test, the lists of tags go whole. */
  async #sweep(matches: KeyTest | undefined, countdown: Countdown): Promise<void> {
    const sweep = async (name: string): Promise<void> => {
      const isList = name.startsWith('t:');
      const key = isList ? undefined : keyIn(name);
      if (matches && (key === undefined || !matches(key))) return;
      const [found] = await this.#connection.run(isList ? scripts.SWEEP_LIST : scripts.SWEEP, name, [], countdown);
      const { label } = readLabel(found as Buffer, true);
      if (matches && label) await this.#lists.remove(name, label, countdown);
    };
    for await (const names of this.#connection.scan('[nsjt]:*', countdown)) await Promise.all(names.map(sweep));
  }

  /**
   * With no blob, it deletes. A value is listed under its tags before it is written, and the one that it replaces is taken
   * off afterwards.
   */
  async #write(change: Partial<Sent> & { key: SharedKey }, countdown: Countdown): Promise<'done' | 'beaten'> {
    const { key, blob, tags = [], expiresAt = Infinity, stamp: expected, claimedAt = Infinity } = change;
    const [name, stamp] = [nameOf(key), this.#stamps.next()];
    const label = blob && tags.length > 0 ? newLabel(stamp, tags) : undefined;
    const ttl = (): number => Math.min(scripts.FOR_EVER_MS, Math.ceil(expiresAt - performance.now()));
    if (label) await this.#lists.add(name, label, ttl(), expected !== undefined, countdown);
    const life = ttl();
    const isStored = blob && !change.hasDeletedTag?.() && life > 0;
    const value = isStored ? Buffer.concat([Buffer.from(stamp + (label ? writeLabel(label) : '')), blob]) : '';
    const notice = writeNotice({ stamp, deleted: !isStored, key });
    const args = [this.#notices.channel, notice, Number(replaces(change)), (expected as Buffer) ?? '', value, life];
    const { outcome, replaced } = await this.#connection.write(name, args, countdown).catch((error) => {
      if (label) this.#lists.remove(name, label, countdown).catch(() => {});
      throw error;
    });
    const unused = [readLabel(replaced, true).label, isStored && outcome === 'done' ? undefined : label];
    // The write stands whatever comes of this, since a listing with no value is harmless.
    await Promise.allSettled(unused.map((each) => each && this.#lists.remove(name, each, countdown)));
    if (outcome === 'done') return outcome;
    if (outcome !== 'beaten' && performance.now() - claimedAt >= scripts.CLAIM_MS)
      throw new Error('a loaded value was not stored in Redis, since its load took over ten minutes');
    if (outcome === 'evicted')
      throw new Error('a loaded value was not stored in Redis, which may have evicted its key: see maxmemory');
    return 'beaten';
  }

  #tooLarge(length: number): RangeError {
    return new RangeError(`a blob of ${length} bytes is over maxBlobBytes, which is ${this.#settings.maxBlobBytes}`);
  }
}
