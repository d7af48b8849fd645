import { type Countdown, TimeoutError } from '../shared/timeout.js';
import { type Argument, type Client, call, evaluate, listenTo } from './client.js';
import { type Outcome, WRITE } from './scripts.js';
import { Subscription, type SubscriptionEvents } from './subscription.js';

export interface ConnectionEvents extends Pick<SubscriptionEvents, 'message' | 'failed' | 'probe'> {
  /** Messages may have been missed. */
  gap(): void;
  /** A server may have started anew. */
  reconnected(): void;
}

const RETRY_MS = 250;

/** Runs scripts on the user's client, and only while subscribed to word of others' writes. */
export class Connection {
  replies = 0;
  readonly #client: Client;
  readonly #prefix: string;
  readonly #subscription: Subscription;
  readonly #waiters = new Set<() => void>();
  /** The deadlines of the writes that the client has been given, as the very buffers that it would send again. */
  readonly #deadlines = new Set<Buffer>();
  readonly #timer: ReturnType<typeof setInterval>;
  readonly #stopListening: () => void;
  /** The server's clock less `performance.now()`. A guess, which each write corrects. */
  #clockOffset = Date.now() - performance.now();
  /** The cache has worked while not subscribed. */
  #hasGap = false;
  #isClosed = false;

  constructor(client: Client, prefix: string, channel: string, timeout: number, events: ConnectionEvents) {
    this.#client = client;
    this.#prefix = prefix;
    this.#subscription = new Subscription(client, channel, timeout, {
      ...events,
      started: () => {
        if (this.#hasGap) events.gap();
        this.#hasGap = false;
        events.reconnected();
        this.#tend();
      },
      stopped: () => {
        if (this.#isClosed) return;
        this.#hasGap = true;
        events.gap();
      },
    });
    this.#stopListening = listenTo(client, {
      ready: this.#tend,
      close: () => {
        this.#cancelWrites();
        events.reconnected();
      },
      end: () => this.#subscription.stop(),
    });
    this.#timer = setInterval(this.#tend, RETRY_MS).unref();
    // The client reports its own failure to connect.
    if (client.status === 'wait') client.connect().catch(() => {});
    this.#tend();
  }

  get isUp(): boolean {
    return this.#subscription.isLive && this.#client.status === 'ready';
  }

  /** Whether Redis has been out of reach for long enough that waiting for it is no use. */
  get isKnownDown(): boolean {
    return this.#hasGap && !this.isUp;
  }

  /** Runs a script on the key of this name. A reply gives the countdown its time anew, for the next step. */
  async run(script: string, name: string, args: Argument[], countdown: Countdown): Promise<unknown[]> {
    await this.#whenUp(countdown);
    return this.#evaluate(script, name, args, countdown);
  }

  /**
   * Runs `WRITE`, which must not take effect late, when it could bury a newer write. Its last argument is the moment of
   * the time-out on the server's clock.
   */
  async write(name: string, args: Argument[], countdown: Countdown): Promise<{ outcome: Outcome; replaced: Buffer }> {
    for (;;) {
      await this.#whenUp(countdown);
      const sentAt = performance.now();
      const deadline = Buffer.from(String(Math.floor(countdown.endsAt + this.#clockOffset)));
      this.#deadlines.add(deadline);
      const reply = await this.#evaluate(WRITE, name, [...args, deadline]).catch((error) => {
        this.#deadlines.delete(deadline);
        throw error;
      });
      const [outcome, time] = [String(reply[0]) as Outcome, Number(reply[1])];
      const wasCancelled = !this.#deadlines.delete(deadline);
      if (time > 0) this.#correctClock(time, sentAt);
      if (outcome !== 'late') countdown.renew();
      if (outcome !== 'late') return { outcome, replaced: reply[2] as Buffer };
      if (wasCancelled) throw new Error('the connection to Redis dropped during a write');
      // If there is time yet, the guess at the server's clock was wrong or this process has stalled.
    }
  }

  /** The names that match a pattern, a page at a time. Any that is there throughout is among them. */
  async *scan(pattern: string, countdown: Countdown): AsyncGenerator<string[]> {
    await this.#whenUp(countdown);
    const start = String(this.#client.options?.keyPrefix ?? '') + this.#prefix;
    const match = start.replace(/[*?[\]\\]/g, '\\$&') + pattern;
    for (const server of this.#client.nodes?.('master') ?? [this.#client]) {
      let cursor = '0';
      do {
        const [next, keys] = (await call(server, 'scan', [cursor, 'MATCH', match, 'COUNT', 512])) as [Buffer, Buffer[]];
        if (countdown.isOver) throw new TimeoutError();
        countdown.renew();
        yield keys.map((key) => String(key).slice(start.length));
        cursor = String(next);
      } while (cursor !== '0');
    }
  }

  /** Why a call has timed out. */
  complaint(): string {
    if (!this.#subscription.isLive) this.#hasGap = true;
    return `Redis ${this.isUp ? 'did not answer' : 'could not be reached'}`;
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#stopListening();
    this.#cancelWrites();
    this.#subscription.stop();
  }

  /** Work that times out while it waits is never begun. */
  async #whenUp(countdown: Countdown): Promise<void> {
    while (!this.isUp && !countdown.isOver) await new Promise<void>((wake) => this.#waiters.add(wake));
    if (countdown.isOver) throw new TimeoutError();
  }

  async #evaluate(script: string, name: string, args: Argument[], countdown?: Countdown): Promise<unknown[]> {
    const reply = await evaluate(this.#client, script, this.#prefix + name, args);
    this.replies++;
    countdown?.renew();
    return reply as unknown[];
  }

  /** A client that reconnects sends its unanswered commands again, and has no way to take one back. */
  #cancelWrites(): void {
    for (const deadline of this.#deadlines) deadline.fill('0');
    this.#deadlines.clear();
  }

  /** The server's clock read `time` at some moment between `sentAt` and now. */
  #correctClock(time: number, sentAt: number): void {
    // The least that the offset can be errs towards a deadline that is early.
    const least = time - performance.now();
    if (this.#clockOffset < least || this.#clockOffset > time + 1 - sentAt) this.#clockOffset = least;
  }

  readonly #tend = (): void => {
    for (const wake of this.#waiters) wake();
    this.#waiters.clear();
    this.#subscription.tend();
  };
}
