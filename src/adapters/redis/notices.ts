import type { SharedKey } from '../../../tiers/shared/contract.js';
import type { Host } from '../shared/backend.js';
import type { Countdown } from '../shared/timeout.js';
import { type Client, evaluate } from './client.js';
import { keyOf, MARKED, nameOf, PROBE_KEY, RELEASED, readNotice, type Stamps, writeNotice } from './protocol.js';
import { PROBE } from './scripts.js';

/** What a tier says and hears on the channel. */
export class Notices {
  readonly channel: string;
  readonly #client: Client;
  readonly #prefix: string;
  readonly #stamps: Stamps;
  readonly #host: Host;
  readonly #marked: (text: string) => void;
  /** By their text. */
  readonly #awaited = new Map<string, () => void>();

  constructor(client: Client, prefix: string, stamps: Stamps, host: Host, marked: (text: string) => void) {
    this.#marked = marked;
    this.channel = `${prefix}changes`;
    this.#client = client;
    this.#prefix = prefix;
    this.#stamps = stamps;
    this.#host = host;
  }

  /** With no key, of all. */
  ofDelete(key?: SharedKey): string {
    return writeNotice({ stamp: this.#stamps.next(), deleted: true, key });
  }

  /** Publishes a message that means nothing, by the way that changes take. */
  probe(): Promise<unknown> {
    // A new key each time, so that probes set out from all the nodes of a cluster.
    return evaluate(this.#client, PROBE, this.#prefix + nameOf(this.#stamps.next()), [
      this.channel,
      this.ofDelete(PROBE_KEY),
    ]);
  }

  /** Has `publish` send such a message, and waits for it. All that its node published earlier has then been heard. */
  async afterEcho<T>(publish: (notice: string) => Promise<T>, countdown: Countdown): Promise<T> {
    const notice = this.ofDelete(PROBE_KEY);
    const heard = new Promise<void>((resolve) => this.#awaited.set(notice, resolve));
    try {
      const result = await publish(notice);
      await Promise.race([heard, countdown.over]);
      return result;
    } finally {
      this.#awaited.delete(notice);
    }
  }

  hear(text: string): void {
    this.#awaited.get(text)?.();
    try {
      const { stamp, deleted, key } = readNotice(text);
      if (key === PROBE_KEY || !this.#stamps.isInScope(stamp)) return;
      if (key === undefined) this.#stamps.isOwn(stamp) ? this.#host.released() : this.#host.distrust();
      else if (typeof key === 'string' && key.startsWith(MARKED)) this.#marked(key.slice(MARKED.length));
      else if (typeof key === 'string' && key.startsWith(RELEASED))
        this.#host.released(keyOf(key.slice(RELEASED.length)));
      else this.#host.heard(key, { isDeleted: deleted, isOwn: this.#stamps.isOwn(stamp), version: stamp });
    } catch (error) {
      // It may be word of a change, from a later version.
      this.#host.failed(error);
      this.#host.distrust();
    }
  }
}
