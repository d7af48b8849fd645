// What a kind of shared tier has to supply. `Link` does the rest: bounds, time-outs, back-off and waiting for loads.
import {
  LOCAL_PREFIX,
  type ReadPurpose,
  type SharedEntry,
  type SharedKey,
  type SharedListener,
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

/** A write, or with no blob a delete. */
export interface Change {
  key: SharedKey;
  blob?: Uint8Array;
  tags?: readonly string[];
  /** On the `performance.now()` clock. */
  expiresAt?: number;
  /** The stamp that the key must still have. */
  stamp?: Uint8Array;
  /** When the key was given that stamp, on the same clock. */
  claimedAt?: number;
  /** The value comes from a forced refresh. */
  isForced?: boolean;
  /** A delete that stands in for a change that was not made, and whose failure has been reported. */
  isRetry?: boolean;
  /** Set while it waits, if another cache has deleted one of its tags since the load began. It must not be stored. */
  hasDeletedTag?: boolean;
}

/** Whether older values must go even if this one cannot be stored. A plain load found none. */
export function replaces(change: Change): boolean {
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
  post(change: Change): void;
  /** Resolves when all that has been posted is applied. */
  drain(): Promise<unknown>;
}

/** `'beaten'` if a change was not made since the key has another stamp. */
export type Send = (change: Change, countdown: Countdown) => Promise<'beaten' | undefined>;

export interface Backend {
  /** Whether asking is known to be no use. */
  readonly isDown?: boolean;
  /** Whether it has gone for good. */
  readonly isGone?: boolean;
  /** If it answers in order, a number that changes while it works. A call that only waits its turn does not time out. */
  readonly progress?: number;
  /** Whether it has several servers, of which one may hang while the others answer. */
  readonly isSpread?: boolean;
  /** A tier that can fail a change is sent each from an `Outbox`. */
  readonly changes: Pipe | Send;
  /** Undefined if the tier closed first. */
  read(query: Query, countdown: Countdown): Promise<Answer | undefined>;
  /** Ends the hold on a claim, and tells those who wait for it. */
  release(key: SharedKey, stamp: Uint8Array, countdown: Countdown): Promise<unknown>;
  /** Why the tier could never hold this change, if so. */
  refusal(change: Change): Error | undefined;
  /** What to say of a call that has timed out. */
  complaint(): string;
  /** A call that changes nothing, for a tier whose late answer may never come. */
  probe?(): Promise<unknown>;
  /** Takes the notices that the event loop has yet to deliver, and if a call `isOverdue` the answers too. */
  catchUp?(isOverdue: boolean): void;
  close(): unknown;
}

/** How a backend speaks to its link. */
export interface Host extends Pick<SharedListener, 'distrust' | 'failed' | 'detaches' | 'discard'> {
  /** A key or a tag has been set or deleted, by this cache or another. */
  heard(key: SharedKey, change: { isDeleted: boolean; isOwn: boolean; version: Version }): void;
  /** A load of this key has ended with nothing stored. With no key, all may have. */
  released(key?: SharedKey): void;
  /** Resolves when all changes so far have been tried. Until then the thread stays alive. */
  flush(): Promise<void>;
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
  hasOldReaders?: boolean;
}
