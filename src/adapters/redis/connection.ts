import { type Countdown, TimeoutError, within } from '../shared/timeout.js';
import { type Argument, type Client, evaluate, listenTo } from './client.js';
import type { Outcome } from './protocol.js';
import { Subscription, type SubscriptionEvents } from './subscription.js';

export interface ConnectionEvents extends Pick<SubscriptionEvents, 'message' | 'failed' | 'probe'> {
  /** Messages may have been missed. */
  gap(): void;
}

const RETRY_MS = 250;

/** Runs scripts on the user's client, within a time-out and only while subscribed to word of others' writes. */
export class Connection {
  readonly #client: Client;
  readonly #timeout: number;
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

  constructor(client: Client, channel: string, timeout: number, events: ConnectionEvents) {
    this.#client = client;
    this.#timeout = timeout;
    this.#subscription = new Subscription(client, channel, timeout, {
      ...events,
      started: () => {
        if (this.#hasGap) events.gap();
        this.#hasGap = false;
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
      close: () => this.#cancelWrites(),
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

  /** Runs a script, after `before`. */
  read(script: string, key: string, args: Argument[], before?: Promise<unknown>): Promise<unknown> {
    return this.#whenUp(() => evaluate(this.#client, script, key, args), before);
  }

  /**
   * Runs a script that must not take effect late, when it could bury a newer write. Its last argument is the moment of
   * the time-out on the server's clock, and it returns its outcome and that clock's time.
   */
  write(script: string, key: string, args: Argument[]): Promise<Outcome> {
    return this.#whenUp(async (countdown) => {
      for (;;) {
        const sentAt = performance.now();
        const deadline = Buffer.from(String(Math.floor(countdown.endsAt + this.#clockOffset)));
        this.#deadlines.add(deadline);
        const reply = await evaluate(this.#client, script, key, [...args, deadline]).catch((error) => {
          this.#deadlines.delete(deadline);
          throw error;
        });
        const [outcome, time] = (reply as unknown[]).map(String);
        const wasCancelled = !this.#deadlines.delete(deadline);
        if (Number(time) > 0) this.#correctClock(Number(time), sentAt);
        if (outcome !== 'late' || countdown.isOver) return outcome as Outcome;
        if (wasCancelled) throw new Error('the connection to Redis dropped during a write');
        // There is time yet, so the guess at the server's clock was wrong or this process has stalled.
      }
    });
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#stopListening();
    this.#cancelWrites();
    this.#subscription.stop();
  }

  /** Work that times out while it waits is never begun. */
  #whenUp<T>(work: (countdown: Countdown) => Promise<T>, before?: Promise<unknown>): Promise<T> {
    return within(
      this.#timeout,
      async (countdown) => {
        if (before) await before;
        while (!this.isUp && !countdown.isOver) await new Promise<void>((wake) => this.#waiters.add(wake));
        if (countdown.isOver) throw new TimeoutError();
        return work(countdown);
      },
      () => {
        if (!this.#subscription.isLive) this.#hasGap = true;
        return `Redis ${this.isUp ? 'did not answer' : 'could not be reached'}`;
      },
    );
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
