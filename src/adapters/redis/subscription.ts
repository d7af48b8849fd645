import { Timeouts } from '../shared/timeout.js';
import type { Client, Subscriber } from './client.js';

export interface SubscriptionEvents {
  message(text: string): void;
  started(): void;
  /** From now until `started`, messages are missed. */
  stopped(): void;
  failed(error: unknown): void;
  /** Publishes a message that means nothing, by the way that changes take. */
  probe(): Promise<unknown>;
}

/** How long a subscription may be quiet before it is checked. */
const QUIET_MS = 2000;

/** The connection on which a tier hears of changes. */
export class Subscription {
  readonly #client: Client;
  readonly #channel: string;
  readonly #timeouts: Timeouts;
  readonly #events: SubscriptionEvents;
  #subscriber: Subscriber | undefined;
  #isLive = false;
  /** When the next check is due. Never, while the subscriber has yet to answer. */
  #checkAt = Infinity;
  #heard = (): void => {};
  /** Nodes are tried in turn, since a client goes on listing one that has left its cluster. */
  #turn = Math.floor(Math.random() * 2 ** 16);

  constructor(client: Client, channel: string, timeout: number, events: SubscriptionEvents) {
    this.#client = client;
    this.#channel = channel;
    this.#timeouts = new Timeouts(Math.max(timeout, QUIET_MS));
    this.#events = events;
  }

  get isLive(): boolean {
    return this.#isLive;
  }

  /** Subscribes if need be, and checks a subscription that has been quiet. */
  tend(): void {
    const subscriber = this.#subscriber;
    if (!subscriber) {
      if (this.#client.status === 'ready') this.#subscribe();
    } else if (performance.now() > this.#checkAt) this.#expect(subscriber, this.#check(subscriber));
  }

  stop(): void {
    const subscriber = this.#subscriber;
    const wasLive = this.#isLive;
    this.#subscriber = undefined;
    this.#isLive = false;
    subscriber?.disconnect();
    if (wasLive) this.#events.stopped();
  }

  #subscribe(): void {
    // A plain connection that never reconnects: the client's own resubscribing hides the gap, above all in a
    // cluster, where any one node hears every message.
    const servers = this.#client.nodes?.('master') ?? [this.#client];
    const server = servers[this.#turn++ % servers.length];
    if (!server) return;
    const subscriber = server.duplicate({ lazyConnect: true, enableOfflineQueue: true, retryStrategy: () => null });
    this.#subscriber = subscriber;
    subscriber.on('error', () => {});
    subscriber.on('close', () => this.#lose(subscriber, new Error('the subscription to Redis was lost')));
    subscriber.on('message', (_channel, text) => {
      if (this.#checkAt < Infinity) this.#checkAt = performance.now() + QUIET_MS;
      this.#heard();
      this.#events.message(text);
    });
    this.#expect(subscriber, this.#inTime(subscriber.subscribe(this.#channel), 'Redis could not be reached'));
  }

  /** A server that has left its cluster, or that the client has left, answers PING and passes on no changes. */
  async #check(subscriber: Subscriber): Promise<void> {
    const heard = new Promise<void>((resolve) => {
      this.#heard = resolve;
    });
    const inTime = (reply: Promise<unknown>): Promise<unknown> => this.#inTime(reply, 'Redis did not answer');
    const probing = Promise.allSettled([inTime(this.#events.probe())]);
    await inTime(subscriber.ping());
    const [probe] = await probing;
    // A client that is only busy, or that lacks one node of a cluster, is no reason to clear the cache.
    if (probe.status === 'rejected' && this.#client.status === 'ready') return;
    await this.#inTime(heard, 'the subscription to Redis no longer receives messages: none came');
  }

  #inTime(reply: Promise<unknown>, complaint: string): Promise<unknown> {
    return this.#timeouts.run(
      () => reply,
      () => complaint,
    );
  }

  #expect(subscriber: Subscriber, answer: Promise<unknown>): void {
    this.#checkAt = Infinity;
    answer.then(
      () => {
        if (subscriber !== this.#subscriber) return;
        this.#checkAt = performance.now() + QUIET_MS;
        if (this.#isLive) return;
        this.#isLive = true;
        this.#events.started();
      },
      (error) => this.#lose(subscriber, error),
    );
  }

  #lose(subscriber: Subscriber, error: unknown): void {
    if (subscriber !== this.#subscriber) return;
    this.stop();
    this.#events.failed(error);
  }
}
