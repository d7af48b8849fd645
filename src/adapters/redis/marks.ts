// Redis may start again from an older snapshot, or fail over to a replica that was behind. So changes are followed by a
// mark, which counts up and which all caches hear. One that has heard a higher mark than the server then has clears it.
import type { Host } from '../shared/backend.js';
import { type Countdown, Timeouts } from '../shared/timeout.js';
import type { Connection } from './connection.js';
import type { Notices } from './notices.js';
import { MARKED } from './protocol.js';
import { MARK } from './scripts.js';

/** A script reaches one node. Of a cluster of eight, a node has none of so many marks once in 5,000 times. */
const IN_A_CLUSTER = 64;
const RETRY_MS = 250;

type Mark = { run: string; count: number; found: number };

function readMark(text: string): Mark {
  const [run, count, found] = text.split(' ');
  return { run, count: Number(count), found: Number(found) };
}

export class Marks {
  /** A check that is under way, and how often one has found that changes were lost. */
  checking: Promise<unknown> | undefined;
  losses = 0;
  readonly #names: string[];
  readonly #connection: Connection;
  readonly #notices: Notices;
  readonly #host: Host;
  readonly #timeouts: Timeouts;
  /** The highest that has been heard, by name. */
  readonly #known = new Map<string, Mark>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(connection: Connection, notices: Notices, host: Host, timeout: number, isSpread: boolean) {
    this.#names = Array.from({ length: isSpread ? IN_A_CLUSTER : 1 }, (_, i) => `m:${i}`);
    [this.#connection, this.#notices, this.#host] = [connection, notices, host];
    this.#timeouts = new Timeouts(timeout);
  }

  async raise(countdown: Countdown): Promise<void> {
    const raise = async (name: string): Promise<void> => {
      const args = [this.#notices.channel, this.#notices.ofDelete(`${MARKED}${name} `)];
      this.hear(`${name} ${await this.#connection.run(MARK, name, args, countdown)}`);
    };
    await Promise.all(this.#names.map(raise));
  }

  /** A name, a space and its new mark. */
  hear(text: string): void {
    const [name] = text.split(' ', 1);
    const mark = readMark(text.slice(name.length + 1));
    const known = this.#known.get(name);
    // An earlier mark may be heard late.
    if (known && mark.run === known.run && mark.count < known.count) return;
    if (this.#names.includes(name)) this.#judge(name, mark);
  }

  /** Reads wait for the first try. Further ones go on beside them, since one node that is down must not stop the others. */
  check(isRetry: boolean = false): void {
    this.#stop();
    if (this.#known.size === 0) return;
    const ask = async (name: string, countdown: Countdown): Promise<void> =>
      this.#judge(name, readMark(String(await this.#connection.run(MARK, name, [], countdown))));
    const askAll = (countdown: Countdown): Promise<unknown> =>
      Promise.all([...this.#known.keys()].map((name) => ask(name, countdown)));
    const asked = this.#connection.isUp ? this.#timeouts.run(askAll, () => 'no answer') : Promise.reject();
    const checking: Promise<unknown> = asked
      .catch(() => {
        if (this.#known.size > 0) this.#timer ??= setTimeout(() => this.check(true), RETRY_MS).unref();
      })
      .finally(() => {
        if (this.checking === checking) this.checking = undefined;
      });
    if (!isRetry) this.checking = checking;
  }

  close(): void {
    this.#known.clear();
    this.#stop();
  }

  #stop(): void {
    this.#timer = void clearTimeout(this.#timer);
  }

  /** Within one run nothing is undone, though a mark may be evicted. Runs cannot be told apart if INFO is denied. */
  #judge(name: string, mark: Mark): void {
    const known = this.#known.get(name) ?? mark;
    const isSameRun = mark.run === known.run;
    const isSound = isSameRun ? mark.run !== '0' || mark.count >= known.count : mark.found >= known.count;
    if (!isSound || !isSameRun || mark.count >= known.count) this.#known.set(name, mark);
    if (isSound) return;
    this.losses++;
    this.#host.failed(
      new Error('Redis has lost changes, as in a restart from an older snapshot, so the tier is cleared'),
    );
    this.#host.clear();
  }
}
