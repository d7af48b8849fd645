import { Channel, NOTICES, NOTICES_PER_CHANNEL, type Notice, noticeChannel, type ThreadHandle } from './protocol.js';

/**
 * A tier's end of the notices. It listens only to the channel that the hub is using and to the next. So a thread that
 * sleeps has no more than those waiting for it, and may wake to find that it has missed some.
 */
export class Notices {
  readonly #handle: ThreadHandle;
  readonly #hear: (notice: Notice) => void;
  readonly #missed: () => void;
  readonly #channels = new Map<string, Channel<Notice, never>>();
  #countSeen: number;

  constructor(handle: ThreadHandle, hear: (notice: Notice) => void, missed: () => void) {
    this.#handle = handle;
    this.#hear = hear;
    this.#missed = missed;
    this.#countSeen = this.#count;
    this.#follow(this.#countSeen);
  }

  /** Takes those that the event loop has yet to deliver. */
  catchUp(): void {
    const count = this.#count;
    if (count === this.#countSeen || this.#channels.size === 0) return;
    if (!this.#channels.has(noticeChannel(count + NOTICES_PER_CHANNEL))) this.#follow(count);
    for (const channel of this.#channels.values()) channel.drain(this.#hear);
    // Last, so that a read from within `onRemove` takes the rest first.
    this.#countSeen = count;
  }

  close(): void {
    for (const name of this.#channels.keys()) this.#leave(name);
  }

  get #count(): number {
    return Atomics.load(this.#handle.counters, NOTICES);
  }

  #follow(count: number): void {
    const old = [...this.#channels.keys()];
    const wanted = [count, count + NOTICES_PER_CHANNEL].map(noticeChannel);
    const hear = (notice: Notice): void => {
      this.#hear(notice);
      this.catchUp();
    };
    for (const name of wanted) if (!old.includes(name)) this.#channels.set(name, new Channel(this.#handle, name, hear));
    // The hub may have got to a channel before it was open here. It posts a notice before it counts it.
    if (old.length > 0 && !old.includes(noticeChannel(this.#count + 1))) this.#missed();
    for (const name of old) if (!wanted.includes(name)) this.#leave(name);
  }

  #leave(name: string): void {
    this.#channels.get(name)?.drain(this.#hear);
    this.#channels.get(name)?.close();
    this.#channels.delete(name);
  }
}
