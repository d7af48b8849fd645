import {
  Channel,
  COUNT,
  type Envelope,
  LINE_IS_OPEN,
  LINES_OPEN,
  LINES_TAKEN,
  REQUESTS,
  type Reply,
  type Request,
  sharedCounters,
  type ThreadHandle,
  WEIGHT,
  WEIGHT_BYTES,
  weightOf,
} from './protocol.js';

/** A tier's end of its line to the hub. */
export class Line {
  readonly #counters: Int32Array;
  readonly #channel: Channel<Reply, Envelope>;
  readonly #backlog = sharedCounters(2);
  readonly #hear: (reply: Reply) => void;
  readonly number: number;
  /** Until the hub has opened its end, what is posted would be lost. */
  #unsent: Envelope[] | undefined;
  #isNew = true;

  constructor(handle: ThreadHandle, hear: (reply: Reply) => void) {
    this.#counters = handle.counters;
    this.#hear = hear;
    this.number = Atomics.add(handle.counters, LINES_TAKEN, 1);
    this.#channel = new Channel(handle, this.number, (reply) => this.#receive(reply));
    if (this.number >= Atomics.load(handle.counters, LINES_OPEN)) this.#unsent = [];
  }

  get isOpen(): boolean {
    return !this.#unsent;
  }

  /** The size of the requests that the hub has yet to handle. */
  get backlogBytes(): number {
    return Math.max(0, Atomics.load(this.#backlog, WEIGHT)) * WEIGHT_BYTES;
  }

  get backlogCount(): number {
    return Atomics.load(this.#backlog, COUNT);
  }

  /** Returns false if the hub has hung up. It does so only with no backlog, so no request is ever lost to that. */
  send(request: Request, from: number): boolean {
    if (Atomics.add(this.#backlog, WEIGHT, weightOf(request)) < 0) return false;
    Atomics.add(this.#backlog, COUNT, 1);
    const envelope: Envelope = { request, from, order: Atomics.add(this.#counters, REQUESTS, 1) };
    if (this.#isNew) envelope.backlog = this.#backlog;
    this.#isNew = false;
    if (this.#unsent) this.#unsent.push(envelope);
    else this.#channel.post(envelope);
    return true;
  }

  /** Takes the replies that the event loop has yet to deliver. */
  catchUp(): void {
    this.#channel.drain((reply) => this.#receive(reply));
  }

  close(): void {
    this.catchUp();
    this.#channel.close();
  }

  #receive(reply: Reply): void {
    if (reply.id === LINE_IS_OPEN) {
      for (const envelope of this.#unsent ?? []) this.#channel.post(envelope);
      this.#unsent = undefined;
    }
    this.#hear(reply);
  }
}
