import type {
  Abortable,
  ReadPurpose,
  SharedEntry,
  SharedKey,
  SharedLink,
  SharedListener,
} from '../../../tiers/shared/contract.js';
import { LoadWait } from '../shared/load-wait.js';
import { unshared } from '../shared/tier.js';
import { type Client, evaluate } from './client.js';
import { Connection } from './connection.js';
import { type Change, Outbox, replaces } from './outbox.js';
import {
  CLAIM_MS,
  type Notice,
  nameOf,
  PROBE,
  PROBE_KEY,
  READ,
  READ_AND_HOLD,
  RELEASE,
  RELEASED,
  RESTAMP,
  RESTAMP_AND_HOLD,
  readNotice,
  STAMP_BYTES,
  STAMP_START,
  Stamps,
  WRITE,
  writeNotice,
} from './protocol.js';

export interface LinkSettings {
  prefix: string;
  timeout: number;
  maxQueueBytes: number;
  maxBlobBytes: number;
  loadWait: number;
}

const REPAY_MS = 500;

/** One cache's link to Redis. */
export class RedisLink implements SharedLink {
  readonly #settings: LinkSettings;
  readonly #listener: SharedListener;
  readonly #channel: string;
  readonly #connection: Connection;
  readonly #outbox: Outbox;
  readonly #stamps: Stamps;
  /** How each stamp that a load holds was come by. */
  readonly #claims = new WeakMap<Uint8Array, Pick<Change, 'claimedAt' | 'isForced'>>();
  /** For each key's latest read that is under way, the stamps of the writes that were announced meanwhile. */
  readonly #reads = new Map<SharedKey, string[]>();
  /** Only with a `loadWait`. It knows keys by their names. */
  readonly #loadWait: LoadWait | undefined;
  readonly #releases = new Set<Promise<unknown>>();
  readonly #timer: ReturnType<typeof setInterval>;
  #isClosed = false;

  constructor(client: Client, settings: LinkSettings, listener: SharedListener) {
    this.#settings = settings;
    this.#listener = listener;
    this.#channel = `${settings.prefix}changes`;
    this.#stamps = new Stamps(client.options?.keyPrefix ?? '');
    this.#loadWait = settings.loadWait > 0 ? new LoadWait(settings.loadWait) : undefined;
    this.#outbox = new Outbox(settings.maxQueueBytes, {
      send: (change) => this.#send(change),
      failed: listener.failed,
    });
    this.#connection = new Connection(client, this.#channel, settings.timeout, {
      message: (text) => this.#hear(text),
      gap: () => {
        this.#loadWait?.wakeAll();
        listener.distrust();
      },
      probe: () => this.#probe(client),
      failed: listener.failed,
    });
    this.#timer = setInterval(() => this.#connection.isUp && this.#outbox.flush(), REPAY_MS).unref();
  }

  get isFull(): boolean {
    return this.#outbox.isFull;
  }

  async read(key: SharedKey, purpose: ReadPurpose, fetch: Abortable): Promise<SharedEntry | undefined> {
    if (this.#isClosed) return undefined;
    const announced: string[] = [];
    this.#reads.set(key, announced);
    try {
      let claimedAt = 0;
      const ask = (patience?: number): Promise<SharedEntry | number> => {
        claimedAt = performance.now();
        announced.length = 0;
        return this.#read(key, purpose, patience);
      };
      const entry = await (this.#loadWait && purpose !== 'look'
        ? this.#loadWait.read(nameOf(key), fetch.signal, ask, (stamp) => this.#release(key, stamp))
        : ask());
      if (typeof entry !== 'object') return undefined;
      if (entry.stamp) this.#claims.set(entry.stamp, { claimedAt, isForced: purpose === 'refresh' });
      // Word of a write often arrives during the very read that finds it. On a miss, the load is yet to begin.
      const isOutOfDate = announced.length > 0 && entry.blob && announced.at(-1) !== String(entry.stamp);
      if (isOutOfDate) this.#listener.overtaken(key);
      return entry;
    } catch (error) {
      this.#listener.failed(error, key);
      return undefined;
    } finally {
      if (this.#reads.get(key) === announced) this.#reads.delete(key);
    }
  }

  write(key: SharedKey, blob: Uint8Array, ttl: number, stamp: Uint8Array | undefined, hasWaited: boolean): void {
    if (this.#isClosed) return;
    const fits = blob.length <= this.#settings.maxBlobBytes;
    if (!fits) this.#listener.failed(this.#tooLarge(blob.length), key);
    const claim = stamp && this.#claims.get(stamp);
    this.#outbox.add(
      { key, blob: fits ? unshared(blob) : undefined, expiresAt: performance.now() + ttl, stamp, ...claim },
      hasWaited,
    );
  }

  delete(key: SharedKey): void {
    if (!this.#isClosed) this.#outbox.add({ key }, false);
  }

  async flush(): Promise<void> {
    if (!this.#isClosed || this.isFull) await this.#outbox.flush();
    if (this.#releases.size > 0) await Promise.all(this.#releases);
  }

  async close(): Promise<void> {
    this.#loadWait?.close();
    this.#isClosed = true;
    clearInterval(this.#timer);
    await Promise.all([this.#outbox.flush(), ...this.#releases]);
    this.#connection.close();
  }

  /** With a `patience` the claim is held, and the result may be the milliseconds to wait for another's load. */
  async #read(key: SharedKey, purpose: ReadPurpose, patience: number | undefined): Promise<SharedEntry | number> {
    const { prefix, maxBlobBytes } = this.#settings;
    if (this.#connection.isKnownDown) throw new Error('Redis cannot be reached');
    const args = [STAMP_BYTES + maxBlobBytes, purpose === 'look' ? '' : this.#stamps.next()];
    const [read, restamp] = patience === undefined ? [READ, RESTAMP] : [READ_AND_HOLD, RESTAMP_AND_HOLD];
    if (patience !== undefined) args.push(patience);
    let start = performance.now();
    // This process's own changes come first, or the read would bring back what they replace.
    const ownChanges = this.#outbox.settled(key)?.then(() => {
      if (this.#outbox.isBehind(key)) throw new Error('an earlier change to this key has not reached Redis');
      start = performance.now();
    });
    const reply = await this.#connection.read(
      purpose === 'refresh' ? restamp : read,
      prefix + nameOf(key),
      args,
      ownChanges,
    );

    const [length, left, value] = reply as [number | string, number | string, Buffer];
    if (Number(length) < 0) return Number(left);
    const ttl = Number(left) < 0 ? Infinity : Math.max(0, Number(left) - (performance.now() - start));
    const miss = { ttl, stamp: value.length > 0 ? value.subarray(0, STAMP_BYTES) : undefined };
    if (value.length === 0) return miss;
    if (Number(length) > value.length) this.#listener.failed(this.#tooLarge(Number(length) - STAMP_BYTES), key);
    else if (value.length < STAMP_BYTES || !String(miss.stamp).startsWith(STAMP_START)) {
      this.#listener.failed(
        new Error('the value in Redis is damaged, or of a format that this coldpack cannot read'),
        key,
      );
    } else if (value.length > STAMP_BYTES) return { blob: value.subarray(STAMP_BYTES), ...miss };
    return miss;
  }

  async #send(change: Change): Promise<void> {
    const { key, blob, expiresAt = Infinity, stamp: expected, claimedAt = Infinity } = change;
    const stamp = this.#stamps.next();
    const ttl = Math.ceil(expiresAt - performance.now());
    const value = blob && ttl > 0 ? Buffer.concat([Buffer.from(stamp), blob]) : '';
    const outcome = await this.#connection.write(WRITE, this.#settings.prefix + nameOf(key), [
      this.#channel,
      writeNotice({ stamp, deleted: value === '', key }),
      replaces(change) ? 1 : 0,
      expected ? Buffer.from(expected) : '',
      value,
      ttl < Number.MAX_SAFE_INTEGER ? ttl : '',
    ]);
    if (outcome === 'done') return;
    if (outcome !== 'beaten' && performance.now() - claimedAt >= CLAIM_MS)
      throw new Error('a loaded value was not stored in Redis, since its load took over ten minutes');
    if (outcome === 'evicted')
      throw new Error('a loaded value was not stored in Redis, which may have evicted its key: see maxmemory');
    // Another process got there first, so what was loaded here is not to be trusted either.
    if (this.#outbox.isLatest(change)) this.#listener.changed(key, false);
  }

  #release(key: SharedKey, stamp: Uint8Array): void {
    if (this.#isClosed || this.#connection.isKnownDown) return;
    const name = nameOf(key);
    const notice = writeNotice({ stamp: this.#stamps.next(), deleted: true, key: RELEASED + name });
    const args = [Buffer.from(stamp), this.#channel, notice];
    // After the loaded value, if there is one, or a waiter would take over a load that has succeeded.
    const release: Promise<unknown> = Promise.resolve(this.#outbox.settled(key))
      .then(() => this.#connection.read(RELEASE, this.#settings.prefix + name, args))
      .catch((error) => this.#listener.failed(error, key))
      .then(() => this.#releases.delete(release));
    this.#releases.add(release);
  }

  #probe(client: Client): Promise<unknown> {
    const stamp = this.#stamps.next();
    const notice = writeNotice({ stamp, deleted: true, key: PROBE_KEY });
    // A new key each time, so that probes set out from all the nodes of a cluster.
    return evaluate(client, PROBE, this.#settings.prefix + nameOf(stamp), [this.#channel, notice]);
  }

  #hear(text: string): void {
    let notice: Notice;
    try {
      notice = readNotice(text);
    } catch (error) {
      // It may be word of a change, from a later version.
      this.#listener.failed(error);
      this.#listener.distrust();
      return;
    }
    const { stamp, deleted, key } = notice;
    const isRelease = typeof key === 'string' && key.startsWith(RELEASED);
    this.#loadWait?.wake(isRelease ? key.slice(RELEASED.length) : nameOf(key));
    if (isRelease || key === PROBE_KEY || !this.#stamps.isFromPeer(stamp)) return;
    const announced = this.#reads.get(key);
    if (announced) announced.push(stamp);
    else this.#listener.overtaken(key);
    this.#listener.changed(key, deleted);
  }

  #tooLarge(length: number): RangeError {
    return new RangeError(`a blob of ${length} bytes is over maxBlobBytes, which is ${this.#settings.maxBlobBytes}`);
  }
}
