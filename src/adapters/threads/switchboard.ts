import type { SharedKey } from '../../../tiers/shared/contract.js';
import {
  Channel,
  COUNT,
  type Envelope,
  type Found,
  HUNG_UP,
  IS_CHANGE_DROPPED,
  IS_CLOSED,
  LINE_IS_OPEN,
  LINES_OPEN,
  LINES_TAKEN,
  LOCAL_HUBS,
  NOTICES,
  NOTICES_PER_CHANNEL,
  type Notice,
  noticeChannel,
  PROGRESS,
  REQUESTS,
  type Reply,
  type Request,
  type ThreadHandle,
  WEIGHT,
  weightOf,
} from './protocol.js';

interface OpenLine {
  readonly number: number;
  readonly channel: Channel<Envelope, Reply>;
  /** Known from its first envelope on. */
  backlog?: Int32Array;
  isIdle: boolean;
}

/** Lines are opened ahead of need, so that a new tier can send at once, even if its event loop never turns again. */
const SPARE_LINES = 16;

/** A step of a backlog takes as long as the thread's other work has since the last, within these bounds. */
const STEP_MS = 2;
const LONGEST_STEP_MS = 100;

type Received = Envelope & { line: OpenLine; isVoid?: boolean };

/** The hub's end of the channels. It handles the requests of all threads in the order in which they were made. */
export class Switchboard {
  readonly #handle: ThreadHandle;
  readonly #answer: (request: Request, from: number) => Found | undefined;
  readonly #clear: () => void;
  #notices: Channel<never, Notice>;
  readonly #lines = new Set<OpenLine>();
  #inbox: Received[] = [];
  /** The requests whose order is settled, with the next one at the end. */
  #due: Received[] = [];
  #isStepPlanned = false;
  #version = 0;

  constructor(handle: ThreadHandle, answer: (request: Request, from: number) => Found | undefined, clear: () => void) {
    this.#handle = handle;
    this.#answer = answer;
    this.#clear = clear;
    this.#notices = new Channel(handle, noticeChannel(0), () => {});
    this.#openLines();
    LOCAL_HUBS.set(handle.name, () => this.serve());
  }

  /** Handles all requests that have been made so far. */
  serve(): void {
    if (this.#due.length > 0) this.step(Infinity);
    this.step(Infinity);
  }

  /** Handles requests for about `ms`, and leaves the rest to later turns of the event loop. */
  step(ms: number = STEP_MS): void {
    if (this.#isClosed) return;
    const [{ counters }, end] = [this.#handle, performance.now() + ms];
    if (this.#due.length === 0) this.#takeDue();
    for (let next = this.#due.pop(); next; next = performance.now() < end ? this.#due.pop() : undefined) {
      const { line, request, from, isVoid } = next;
      // Before the blob can be freed.
      const weight = weightOf(request);
      const found = isVoid ? undefined : this.#answer(request, from);
      // Before the reply, so that a tier that has flushed finds its backlog gone.
      Atomics.sub(line.backlog as Int32Array, COUNT, 1);
      Atomics.sub(line.backlog as Int32Array, WEIGHT, weight);
      Atomics.add(counters, PROGRESS, 1);
      if ('id' in request) line.channel.post({ id: request.id, version: this.#version, ...found });
    }
    const hasMore = this.#due.length + this.#inbox.length > 0 || Atomics.load(counters, IS_CHANGE_DROPPED);
    if (this.#isStepPlanned || !(hasMore || performance.now() >= end)) return;
    this.#isStepPlanned = true;
    const pausedAt = performance.now();
    setImmediate(() => {
      this.#isStepPlanned = false;
      this.step(Math.min(Math.max(STEP_MS, performance.now() - pausedAt), LONGEST_STEP_MS));
    });
  }

  announce(event: Notice['event'], key: SharedKey, from?: number): void {
    const version = ++this.#version;
    if (version % NOTICES_PER_CHANNEL === 0) {
      this.#notices.close();
      this.#notices = new Channel(this.#handle, noticeChannel(version), () => {});
    }
    this.#notices.post({ event, key, from, version });
    Atomics.add(this.#handle.counters, NOTICES, 1);
  }

  /** Nothing tells of a thread's end, so any line that was quiet since the last call is closed. A tier takes another. */
  hangUpIdle(): void {
    for (const line of this.#lines) {
      if (line.isIdle && line.backlog && Atomics.compareExchange(line.backlog, WEIGHT, 0, HUNG_UP) === 0) {
        line.channel.close();
        this.#lines.delete(line);
      }
      line.isIdle = true;
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.serve();
    Atomics.store(this.#handle.counters, IS_CLOSED, 1);
    LOCAL_HUBS.delete(this.#handle.name);
    this.announce('closed', '');
    this.#notices.close();
    for (const { channel } of this.#lines) channel.close();
    this.#lines.clear();
    this.#inbox = [];
  }

  get #isClosed(): boolean {
    return Atomics.load(this.#handle.counters, IS_CLOSED) === 1;
  }

  #takeDue(): void {
    const { counters } = this.#handle;
    const isChangeDropped = Atomics.exchange(counters, IS_CHANGE_DROPPED, 0) === 1;
    const next = Atomics.load(counters, REQUESTS);
    // A request that is made from now on may follow one on a line that has been emptied already, so it has to wait.
    const isDue = ({ order }: Envelope): boolean => ((order - next) | 0) < 0;
    const taken = this.#openLines();
    for (const line of this.#lines) {
      if (line.number >= taken) break;
      if (line.backlog && Atomics.load(line.backlog, WEIGHT) === 0) continue;
      for (let envelope = line.channel.take(); envelope; envelope = isDue(envelope) ? line.channel.take() : undefined)
        this.#receive(line, envelope);
    }
    this.#due = this.#inbox.filter(isDue).sort((a, b) => (b.order - a.order) | 0);
    this.#inbox = this.#inbox.filter((envelope) => !isDue(envelope));
    // Its key is not known, so it may have been meant to replace anything that is held or that these requests bring.
    if (!isChangeDropped) return;
    for (const received of this.#due) received.isVoid = received.request.type === 'write';
    this.#clear();
    this.announce('overrun', '');
  }

  #receive(line: OpenLine, envelope: Envelope): void {
    line.backlog ??= envelope.backlog;
    line.isIdle = false;
    // Taking in a long backlog is progress too, or its sender would stop waiting and add to it.
    Atomics.add(this.#handle.counters, PROGRESS, 1);
    this.#inbox.push({ line, ...envelope });
  }

  /** Returns how many have been taken. */
  #openLines(): number {
    const { counters } = this.#handle;
    const taken = Atomics.load(counters, LINES_TAKEN);
    for (let number = Atomics.load(counters, LINES_OPEN); number < taken + SPARE_LINES; number++) {
      const channel = new Channel<Envelope, Reply>(this.#handle, number, (envelope) => {
        this.#receive(line, envelope);
        if (!this.#isStepPlanned) this.step();
      });
      const line: OpenLine = { number, channel, isIdle: false };
      this.#lines.add(line);
      // In this order, so that a tier that finds its line not yet open is sure to hear when it is.
      Atomics.store(counters, LINES_OPEN, number + 1);
      channel.post({ id: LINE_IS_OPEN, version: this.#version });
    }
    return taken;
  }
}
