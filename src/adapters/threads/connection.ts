import { within } from '../shared/timeout.js';
import { Line } from './line.js';
import { Notices } from './notices.js';
import { IS_CHANGE_DROPPED, IS_CLOSED, type Notice, type Reply, type Request, type ThreadHandle } from './protocol.js';

/** How long the hub's thread may take to answer. */
const TIMEOUT_MS = 1000;
/** The most requests to queue for a hub that has stopped answering. */
const MAX_SENT_IN_SILENCE = 100_000;

/** Requests, replies and notices, for one tier. Only a request that awaits its reply keeps the thread alive. */
export class Connection {
  /** A request has timed out, and nothing has come from the hub since. */
  isSilent = false;
  readonly #handle: ThreadHandle;
  readonly #notices: Notices;
  readonly #awaited = new Map<number, (reply: Reply | undefined) => void>();
  /** The number of the first line, which no other tier has. */
  #id: number | undefined;
  #line: Line | undefined;
  #lastRequest = 0;
  #sentInSilence = 0;
  #isClosed = false;

  constructor(handle: ThreadHandle, hear: (notice: Notice, isOwn: boolean) => void, missed: () => void) {
    this.#handle = handle;
    const pass = (notice: Notice): void => {
      hear(notice, notice.from !== undefined && notice.from === this.#id);
      if (notice.event === 'closed') this.close();
    };
    this.#notices = new Notices(handle, pass, missed);
  }

  get isClosed(): boolean {
    if (Atomics.load(this.#handle.counters, IS_CLOSED)) this.close();
    return this.#isClosed;
  }

  get backlogBytes(): number {
    return this.#isClosed ? 0 : (this.#line?.backlogBytes ?? 0);
  }

  /** Returns whether the request has left, rather than being kept until the line is open. */
  send(request: Request): boolean {
    if (this.isClosed) return true;
    if (this.isSilent && ++this.#sentInSilence > MAX_SENT_IN_SILENCE) {
      Atomics.store(this.#handle.counters, IS_CHANGE_DROPPED, 1);
      // With no backlog left, nothing else would have the hub look at that flag.
      if (this.backlogBytes > 0) return true;
    }
    if (!this.#line?.send(request, this.#id as number)) {
      const old = this.#line;
      this.#line = new Line(this.#handle, (reply) => this.#reply(reply));
      this.#id ??= this.#line.number;
      this.#line.send(request, this.#id);
      old?.close();
    }
    return this.#line.isOpen;
  }

  /** Undefined if the connection is closed first. `onReply` runs as soon as the reply is taken, even after the time-out. */
  async ask(
    make: (id: number) => Request,
    onReply?: (reply: Reply, isLate: boolean) => void,
  ): Promise<Reply | undefined> {
    if (this.isClosed) return undefined;
    if (this.isSilent) throw new Error('the hub has stopped answering: its thread is busy or has ended');
    const id = ++this.#lastRequest;
    let isLate = false;
    const replied = new Promise<Reply | undefined>((resolve) =>
      this.#awaited.set(id, (reply) => {
        if (reply) onReply?.(reply, isLate);
        resolve(reply);
      }),
    );
    this.send(make(id));
    return within(
      TIMEOUT_MS,
      () => replied,
      () => {
        this.isSilent = true;
        isLate = true;
        return "the hub's thread did not answer";
      },
    );
  }

  /** Takes what the event loop has yet to deliver. A pool may keep it from turning between one task and the next. */
  catchUp(): void {
    if (this.isSilent) this.takeReplies();
    this.#notices.catchUp();
  }

  takeReplies(): void {
    this.#line?.catchUp();
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#notices.close();
    this.#line?.close();
    for (const answer of this.#awaited.values()) answer(undefined);
    this.#awaited.clear();
  }

  #reply(reply: Reply): void {
    this.isSilent = false;
    this.#sentInSilence = 0;
    this.#awaited.get(reply.id)?.(reply);
    this.#awaited.delete(reply.id);
  }
}
