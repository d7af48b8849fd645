/** The part of an ioredis or iovalkey client that the tier uses. A `Redis` and a `Cluster` both have it. */
export interface RedisClient {
  readonly status: string;
  connect(): Promise<unknown>;
  callBuffer(command: string, args: (string | number | Uint8Array)[]): Promise<unknown>;
  on(event: string, listener: () => void): unknown;
  off(event: string, listener: () => void): unknown;
}

interface Server {
  duplicate(options: object): Subscriber;
}

interface Subscriber {
  on(event: string, listener: (channel: string, message: string) => void): unknown;
  subscribe(channel: string): Promise<unknown>;
  ping(): Promise<unknown>;
  disconnect(): void;
}

export interface ConnectionEvents {
  message(text: string): void;
  /** Messages may have been missed. */
  gap(): void;
  failed(error: unknown): void;
}

const RETRY_MS = 250;
const HEARTBEAT_MS = 2000;
/** A time-out is counted in this many timer ticks, so that one stall of our own event loop cannot use it up. */
const TICKS = 4;

export class TimeoutError extends Error {}

/** Runs commands on the user's client, within a time-out and only while subscribed to word of others' writes. */
export class Connection {
  readonly #client: RedisClient;
  readonly #channel: string;
  readonly #timeout: number;
  readonly #events: ConnectionEvents;
  readonly #waiters = new Set<() => void>();
  readonly #timer: ReturnType<typeof setInterval>;
  #subscriber: Subscriber | undefined;
  #isSubscribed = false;
  /** The cache has worked while not subscribed. */
  #hasGap = false;
  #lastHeard = 0;
  #isPinging = false;
  #isClosed = false;

  constructor(client: RedisClient, channel: string, timeout: number, events: ConnectionEvents) {
    this.#client = client;
    this.#channel = channel;
    this.#timeout = timeout;
    this.#events = events;
    client.on('ready', this.#tend);
    client.on('end', this.#hangUp);
    this.#timer = setInterval(this.#tend, RETRY_MS).unref();
    // The client reports its own failure to connect.
    if (client.status === 'wait') client.connect().catch(() => {});
    this.#tend();
  }

  get isUp(): boolean {
    return this.#isSubscribed && this.#client.status === 'ready';
  }

  /** Whether Redis has been out of reach for long enough that waiting for it is no use. */
  get isKnownDown(): boolean {
    return this.#hasGap && !this.isUp;
  }

  /** Runs a script, after `before`. One that times out before it is sent is never sent. */
  run(script: string, key: string, args: (string | number | Buffer)[], before?: Promise<unknown>): Promise<unknown> {
    return this.#within(this.#timeout, async (isLate) => {
      if (before) await before;
      // Left to the client's offline queue, a write could land long after a newer one.
      while (!this.isUp && !isLate()) await new Promise<void>((wake) => this.#waiters.add(wake));
      return isLate() ? undefined : this.#client.callBuffer('eval', [script, 1, key, ...args]);
    });
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#client.off('ready', this.#tend);
    this.#client.off('end', this.#hangUp);
    this.#hangUp();
  }

  #within<T>(timeout: number, work: (isLate: () => boolean) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      let ticks = 0;
      const timer = setInterval(() => {
        if (++ticks < TICKS) return;
        clearInterval(timer);
        if (!this.#isSubscribed) this.#hasGap = true;
        reject(new TimeoutError(`Redis ${this.isUp ? 'did not answer' : 'could not be reached'} in ${timeout} ms`));
      }, timeout / TICKS);
      work(() => ticks >= TICKS)
        .then(resolve, reject)
        .finally(() => clearInterval(timer));
    });
  }

  /** Subscribes if need be, and checks that a quiet subscription is still alive. */
  readonly #tend = (): void => {
    for (const wake of this.#waiters) wake();
    this.#waiters.clear();
    const subscriber = this.#subscriber;
    if (!subscriber) {
      if (this.#client.status === 'ready') this.#subscribe();
    } else if (this.#isSubscribed && !this.#isPinging && performance.now() - this.#lastHeard > HEARTBEAT_MS) {
      this.#isPinging = true;
      this.#watch(subscriber, subscriber.ping(), () => {});
    }
  };

  #subscribe(): void {
    // A plain connection that never reconnects: the client's own resubscribing hides the gap, above all in a
    // cluster, where any one node hears every message.
    const client = this.#client as RedisClient & Server & { nodes?(role: string): Server[] };
    const servers = client.nodes?.('master') ?? [client];
    const server = servers[Math.floor(Math.random() * servers.length)];
    if (!server) return;
    const subscriber = server.duplicate({ lazyConnect: true, enableOfflineQueue: true, retryStrategy: () => null });
    this.#subscriber = subscriber;
    subscriber.on('error', () => {});
    subscriber.on('close', () => this.#lose(subscriber, new Error('the subscription to Redis was lost')));
    subscriber.on('message', (_channel, text) => {
      this.#lastHeard = performance.now();
      this.#events.message(text);
    });
    this.#watch(subscriber, subscriber.subscribe(this.#channel), () => {
      this.#isSubscribed = true;
      if (this.#hasGap) this.#events.gap();
      this.#hasGap = false;
      this.#tend();
    });
  }

  #watch(subscriber: Subscriber, reply: Promise<unknown>, answered: () => void): void {
    this.#within(Math.max(this.#timeout, HEARTBEAT_MS), () => reply).then(
      () => {
        if (subscriber !== this.#subscriber) return;
        this.#lastHeard = performance.now();
        this.#isPinging = false;
        answered();
      },
      (error) => this.#lose(subscriber, error),
    );
  }

  #lose(subscriber: Subscriber, error: unknown): void {
    if (subscriber !== this.#subscriber) return;
    this.#hangUp();
    this.#events.failed(error);
  }

  readonly #hangUp = (): void => {
    const subscriber = this.#subscriber;
    const wasSubscribed = this.#isSubscribed;
    this.#subscriber = undefined;
    this.#isSubscribed = false;
    subscriber?.disconnect();
    if (!wasSubscribed || this.#isClosed) return;
    this.#hasGap = true;
    this.#events.gap();
  };
}
