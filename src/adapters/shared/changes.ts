import type { Deletion, SharedKey, SharedListener } from '../../../tiers/shared/contract.js';
import { type Backend, type Change, type End, type Pipe, replaces, type Sent, type Settings } from './backend.js';
import type { Calls } from './calls.js';
import { Deletes } from './deletes.js';
import { bytesOf, Outbox } from './outbox.js';

/** Changes that nobody flushes are settled after this long. */
const SETTLE_MS = 1000;

/** A cache's writes and deletes on their way to the tier, until they are sure to last. */
export class Changes {
  readonly deletes: Deletes;
  /** A tier has either an outbox or a pipe. */
  readonly outbox: Outbox | undefined;
  readonly pipe: Pipe | undefined;
  readonly #settings: Settings;
  readonly #backend: Backend;
  readonly #calls: Calls;
  readonly #listener: SharedListener;
  /** Whether there are changes that have not been settled, and deletes that were asked for among them. */
  #unsettled: 'changes' | 'asked' | undefined;
  #settling: Promise<Error | undefined> = Promise.resolve(undefined);
  #isSettleQueued = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(settings: Settings, backend: Backend, calls: Calls, listener: SharedListener) {
    [this.#settings, this.#backend, this.#calls, this.#listener] = [settings, backend, calls, listener];
    const deletes = new Deletes({
      name: settings.name,
      apply: async ({ deletion, isAsked }) => {
        await calls.run((countdown) => backend.delete(deletion, countdown, isAsked));
        this.#noteChange(isAsked);
      },
      isWriting: (deletion) => this.outbox?.isSending(deletion) === true,
      failed: listener.failed,
    });
    this.deletes = deletes;
    const { writes } = backend;
    if (typeof writes !== 'function') {
      this.pipe = writes;
      return;
    }
    const send = (batch: Sent[], end: End): Promise<unknown> => {
      const noting: End = (write, outcome) => {
        if (outcome === 'done' && replaces(write)) this.#noteChange(false);
        end(write, outcome);
      };
      return calls.run((countdown) => writes(batch, noting, countdown));
    };
    this.outbox = new Outbox({ deletes, listener, send });
  }

  /** From half full, which leaves room for the writes of those who cannot wait. */
  get isFull(): boolean {
    return this.#isWorthWaitingFor && this.#queuedBytes > this.#settings.maxQueueBytes / 2;
  }

  /** Whether there is a delete that has yet to be tried, or one that was asked for and has yet to be settled. */
  get hasDeletes(): boolean {
    return this.deletes.all.some(({ wave }) => wave) || this.#unsettled === 'asked';
  }

  /** A write for which there is no room is reported, and only takes the older value away. */
  write(change: Change, hasWaited: boolean): void {
    const { name, maxQueueBytes, advice } = this.#settings;
    const mostBytes = Math.max(0, maxQueueBytes - bytesOf(change));
    const isWelcome = hasWaited && this.#isWorthWaitingFor;
    this.pipe?.pace(isWelcome ? Infinity : mostBytes);
    const isFull = !isWelcome && this.#queuedBytes > mostBytes;
    const refusal =
      this.#backend.refusal(change) ?? (isFull && new Error(`the queue of writes to ${name} is full: ${advice}`));
    if (refusal) {
      this.#listener.failed(refusal, change.key);
      if (replaces(change)) this.delete({ kind: 'key', key: change.key }, false);
    } else if (this.pipe) this.#post(this.pipe, change, false);
    else this.outbox?.add(change);
  }

  delete(deletion: Deletion, isAsked: boolean): void {
    this.outbox?.cancel(deletion);
    if (!this.pipe || deletion.kind === 'where') this.deletes.add(deletion, isAsked);
    else {
      this.pipe.pace(this.#settings.maxQueueBytes);
      this.#post(this.pipe, deletion, isAsked);
    }
  }

  async drain(): Promise<void> {
    await (this.outbox?.drain() ?? this.#settle());
  }

  /** Resolves to why a delete that was asked for does not stand yet, if one does not. */
  async flush(): Promise<Error | undefined> {
    this.deletes.probe();
    await this.outbox?.drain();
    const error = await this.deletes.tried();
    return (await this.#settle()) ?? error;
  }

  /** The process is ending. Gives the error, if a delete is lost with it. */
  end(): Error | undefined {
    const debts = this.deletes.all;
    const unwritten = this.outbox?.replacing.map((key: SharedKey): Deletion => ({ kind: 'key', key })) ?? [];
    this.deletes.close();
    if (debts.length + unwritten.length === 0) return undefined;
    try {
      if (!this.#backend.deleteNow) throw new Error('call flush or close first');
      this.#backend.deleteNow([...debts.map(({ deletion }) => deletion), ...unwritten]);
    } catch (error) {
      if (debts.length > 0) return error as Error;
    }
    return undefined;
  }

  close(): void {
    clearTimeout(this.#timer);
    this.deletes.close();
  }

  get #queuedBytes(): number {
    return (this.outbox ?? this.pipe)?.bytes ?? 0;
  }

  /** A pipe to a silent tier may never empty. An outbox always does, if only by failing. */
  get #isWorthWaitingFor(): boolean {
    return !this.pipe || !this.#calls.isSilent;
  }

  #post(pipe: Pipe, change: Parameters<Pipe['post']>[0], isAsked: boolean): void {
    // What the pipe has delivered needs no settling.
    if (pipe.bytes === 0) this.#unsettled = undefined;
    pipe.post(change);
    this.#noteChange(isAsked);
  }

  #noteChange(isAsked: boolean): void {
    this.#unsettled = isAsked ? 'asked' : (this.#unsettled ?? 'changes');
    if (this.pipe) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#settle();
    }, SETTLE_MS).unref();
  }

  /** One at a time, and one for all who come meanwhile. Resolves to the error, if a delete was among the changes. */
  #settle(): Promise<Error | undefined> {
    if (this.#isSettleQueued) return this.#settling;
    this.#isSettleQueued = true;
    this.#settling = this.#settling.then(async () => {
      const unsettled = this.#unsettled;
      [this.#isSettleQueued, this.#unsettled] = [false, undefined];
      if (!unsettled || this.pipe?.bytes === 0) return undefined;
      try {
        if (this.pipe) this.#calls.checkAnswering();
        await this.#calls.run((countdown) => this.#backend.settle(countdown));
        return undefined;
      } catch (error) {
        this.#listener.failed(error);
        if (unsettled === 'asked' || this.pipe) this.#unsettled = this.#unsettled === 'asked' ? 'asked' : unsettled;
        return unsettled === 'asked' ? (error as Error) : undefined;
      }
    });
    return this.#settling;
  }
}
