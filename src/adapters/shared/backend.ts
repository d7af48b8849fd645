// What a kind of shared tier has to supply. `Link` does the rest: bounds, time-outs, back-off and waiting for loads.
import {
  type Deletion,
  type KeyTest,
  LOCAL_PREFIX,
  type ReadPurpose,
  type SharedEntry,
  type SharedKey,
  type SharedListener,
  type Stamp,
} from '../../../tiers/shared/contract.js';
import type { Countdown } from './timeout.js';

/** A tag is deleted, and its deletion announced, as a key that no cache has. */
const TAG_PREFIX = `${LOCAL_PREFIX}#`;

export function keyOfTag(tag: string): string {
  return TAG_PREFIX + tag;
}

export function tagOf(key: SharedKey): string | undefined {
  return typeof key === 'string' && key.startsWith(TAG_PREFIX) ? key.slice(TAG_PREFIX.length) : undefined;
}

/** A write. */
export interface Change {
  key: SharedKey;
  blob: Uint8Array;
  tags: readonly string[];
  /** On the `performance.now()` clock. */
  expiresAt: number;
  /** The stamp that the key must still have. */
  stamp?: Stamp;
  /** When the key was given that stamp, on the same clock. */
  claimedAt?: number;
  /** The value comes from a forced refresh. */
  isForced?: boolean;
}

export interface Sent extends Change {
  /** Whether another cache has deleted one of a loaded value's tags while it waited. It must not be stored then. */
  hasDeletedTag(): boolean;
}

/** Says how one write of a batch has gone. It is `'beaten'` if the key has another stamp. */
export type End = (write: Sent, outcome: 'done' | 'beaten' | Error) => void;

/** An error that `onError` has heard of already, and that holds for as long as the tier is as it is. */
export class KnownError extends Error {}

/** Whether older values must go even if this one cannot be stored. A plain load found none. */
export function replaces(change: Pick<Change, 'stamp' | 'isForced'>): boolean {
  return !change.stamp || change.isForced === true;
}

/** What tells one change from another: a number that counts up, or a stamp. */
export type Version = number | string;

export interface Query {
  readonly key: SharedKey;
  readonly purpose: ReadPurpose;
  /** With a number, a miss holds the claim, unless another has held it for fewer milliseconds than that. */
  readonly patience: number | undefined;
  /** The longest blob to send. */
  readonly mostBytes: number;
  /** To be called as soon as there is an entry or a miss, with a test for the changes that come after it. */
  answered(isLater: (version: Version) => boolean): void;
}

/** An entry or a miss, the time to wait for another's load, or the length of a blob that was too long to send. */
export type Answer = SharedEntry | { waitMs: number } | { neededBytes: number };

/** A way to the tier that holds changes itself, and applies them in order however late. */
export interface Pipe {
  /** The memory of the changes that have yet to be applied. */
  readonly bytes: number;
  /** Gives the tier a moment to catch up, if it is far behind or holds over `mostBytes`. */
  pace(mostBytes: number): void;
  post(change: Change | Exclude<Deletion, { kind: 'where' }>): void;
}

export type Send = (writes: Sent[], end: End, countdown: Countdown) => Promise<unknown>;

/** Whether one of the tests passes a key. */
export function anyOf(tests: KeyTest[]): KeyTest {
  return (key) => tests.some((test) => test(key));
}

export interface Backend {
  /** Whether the tier is known to be unreachable. */
  readonly isDown?: boolean;
  /** Whether it has gone for good. */
  readonly isGone?: boolean;
  /** If it answers in order, a number that changes while it works. A call that only waits its turn does not time out. */
  readonly progress?: number;
  /** Whether it has several servers, of which one may hang while the others answer. */
  readonly isSpread?: boolean;
  /** Whether another process is holding up all changes. */
  readonly isLocked?: boolean;
  /** A tier that can fail a write is sent them from an `Outbox`. */
  readonly writes: Pipe | Send;
  /** It can be repeated, and all caches on the tier hear of it. Those that cannot run its tests must drop all. */
  delete(deletion: Deletion, countdown: Countdown, isAsked: boolean): Promise<unknown>;
  /** Applies deletes within this call, since the process is ending. Throws if it cannot. */
  deleteNow?(deletions: Deletion[]): void;
  /** Makes sure that the changes so far last, or else that their loss will be noticed. */
  settle(countdown: Countdown): Promise<unknown>;
  /** If others have settled changes that have not been heard of, what hears of them. */
  lag?(): (() => Promise<unknown>) | undefined;
  identify(): Promise<string | undefined>;
  /** Undefined if the tier closed first. */
  read(query: Query, countdown: Countdown): Promise<Answer | undefined>;
  /** Ends the hold on a claim, and tells those who wait for it. */
  release(key: SharedKey, stamp: Stamp, countdown: Countdown): Promise<unknown>;
  /** Why the tier could never hold this change, if so. */
  refusal(change: Change): Error | undefined;
  /** What to say of a call that has timed out. */
  complaint(): string;
  /** A call that changes nothing, for a tier whose late answer may never come. */
  probe?(): Promise<unknown>;
  /** Takes the notices that the event loop has yet to deliver, and if a call `isOverdue` the answers too. */
  catchUp?(isOverdue: boolean): void;
  /** Lets go of the tier, though a later call takes it up again. */
  rest?(): Promise<unknown>;
  close(): void;
}

/** How a backend speaks to its link. */
export interface Host
  extends Pick<SharedListener, 'distrust' | 'failed' | 'detaches' | 'discard' | 'hits' | 'recentKeys'> {
  /** A key or a tag has been set or deleted, by this cache or another. */
  heard(key: SharedKey, change: { isDeleted: boolean; isOwn: boolean; version: Version }): void;
  /** A load of this key has ended with nothing stored. With no key, all may have. */
  released(key?: SharedKey): void;
  /** Resolves when all writes so far have been tried. Until then the thread stays alive. */
  drain(): Promise<void>;
  /** The tier has lost changes, so none of it can be trusted. */
  clear(): void;
}

export interface Settings {
  /** For messages, as in "the hub". */
  name: string;
  timeout: number;
  maxQueueBytes: number;
  /** What to do about a full queue. */
  advice: string;
  /** Undefined if loads neither wait nor hold their claims. */
  loadWait: number | undefined;
}
