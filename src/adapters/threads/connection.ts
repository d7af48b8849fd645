import { Line } from './line.js';
import { Notices } from './notices.js';
import {
  IS_CLOSED,
  LOCAL_HUBS,
  type Notice,
  PROGRESS,
  type Reply,
  type Request,
  type ThreadHandle,
} from './protocol.js';

/** Node delivers all the messages that wait in one go, so more than these would stall the hub's thread. */
const MOST_WAITING = 2048;
/** A hub that handles nothing for this long is busy with something else, and is not waited for until it is back. */
const PATIENCE_MS = 20;

/** Requests, replies and notices, for one tier. */
export class Connection {
  readonly #handle: ThreadHandle;
  readonly #notices: Notices;
  readonly #awaited = new Map<number, (reply: Reply | undefined) => void>();
  /** The number of the first line, which no other tier has. */
  #id: number | undefined;
  #line: Line | undefined;
  #lastRequest = 0;
  /** The hub's progress at the last look, and for how long it has been waited for since that moved. */
  #progress = 0;
  #idleMs = 0;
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
    if (!this.#line?.send(request, this.#id as number)) {
      const old = this.#line;
      this.#line = new Line(this.#handle, (reply) => this.#reply(reply));
      this.#id ??= this.#line.number;
      this.#line.send(request, this.#id);
      old?.close();
    }
    return this.#line.isOpen;
  }

  /** Undefined if the connection is closed first. `onReply` runs as soon as the reply is taken. */
  async ask(make: (id: number) => Request, onReply?: (reply: Reply) => void): Promise<Reply | undefined> {
    if (this.isClosed) return undefined;
    const id = ++this.#lastRequest;
    return new Promise((resolve) => {
      this.#awaited.set(id, (reply) => {
        if (reply) onReply?.(reply);
        resolve(reply);
      });
      this.send(make(id));
    });
  }

  /** Holds up a loop that outruns the hub: by doing its work if it is of this thread, else for as long as it works. */
  pace(mostBytes: number, patienceMs: number = PATIENCE_MS): void {
    const { name, counters } = this.#handle;
    const isBehind = (): boolean =>
      !this.isClosed && (this.backlogBytes > mostBytes || (this.#line?.backlogCount ?? 0) > MOST_WAITING);
    for (; isBehind(); this.#idleMs++) {
      this.takeReplies();
      LOCAL_HUBS.get(name)?.();
      const progress = Atomics.load(counters, PROGRESS);
      if (progress !== this.#progress) [this.#progress, this.#idleMs] = [progress, 0];
      if (this.#idleMs >= patienceMs) return;
      if (isBehind()) Atomics.wait(counters, PROGRESS, progress, 1);
    }
  }

  /** Takes the notices that the event loop has yet to deliver. A pool may keep it from turning between tasks. */
  takeNotices(): void {
    this.#notices.catchUp();
  }

  takeReplies(): void {
    if (this.#awaited.size > 0 || !this.#line?.isOpen) this.#line?.catchUp();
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
    this.#awaited.get(reply.id)?.(reply);
    this.#awaited.delete(reply.id);
  }
}
