// What a hub and its tiers say to each other. A handle cannot hold a MessagePort, which needs a transfer list, so they
// use BroadcastChannels: some for notices, which all tiers hear, and for each tier a numbered line to the hub alone.
import { types } from 'node:util';
import { BroadcastChannel, receiveMessageOnPort } from 'node:worker_threads';
import type { ReadPurpose, SharedKey } from '../../../tiers/shared/contract.js';
import { bytesOf } from '../shared/outbox.js';

/** Leads to a hub from any thread of its process. It survives structured cloning. Its fields are private. */
export interface ThreadHandle {
  readonly name: string;
  readonly maxBytes: number;
  readonly counters: Int32Array;
}

/** It has the version of this protocol, so that a release that speaks another one refuses the handle. */
const NAME_START = 'coldpack-hub-3:';

// The places in `counters`, which is shared memory. Each is changed in one atomic step, so there is no lock to die with.
export const LINES_TAKEN = 0;
export const LINES_OPEN = 1;
export const REQUESTS = 2;
export const NOTICES = 3;
export const IS_CHANGE_DROPPED = 4;
export const PROGRESS = 5;
export const IS_CLOSED = 6;

export function sharedCounters(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(count * Int32Array.BYTES_PER_ELEMENT));
}

export function newHandle(maxBytes: number): ThreadHandle {
  return Object.freeze({ name: NAME_START + crypto.randomUUID(), maxBytes, counters: sharedCounters(IS_CLOSED + 1) });
}

/** For each hub of this thread, by its name, what makes it handle all requests at once. */
export const LOCAL_HUBS = new Map<string, () => void>();

export function isHandle(value: unknown): value is ThreadHandle {
  const { name, counters } = Object(value);
  return typeof name === 'string' && name.startsWith(NAME_START) && types.isSharedArrayBuffer(counters?.buffer);
}

/** A write with no blob deletes a key or a tag. With a `stamp`, it takes effect only if the key still has that one. */
export type Request =
  | { type: 'read'; id: number; key: SharedKey; purpose: ReadPurpose; patience: number; mostBytes: number }
  | { type: 'write'; key: SharedKey; blob?: Uint8Array; tags?: readonly string[]; expiresAt?: number; stamp?: number }
  | { type: 'release'; key: SharedKey; stamp: number }
  | { type: 'clear' }
  /** The claims and a page of the entries, or with a `slot` the next page. */
  | { type: 'keys'; id: number; slot?: number }
  /** Deletes these keys, unless they were set or claimed after the stamp `until`. If it `isLast`, the other caches drop all that they hold. */
  | { type: 'sweep'; id: number; keys: SharedKey[]; until: number; isLast: boolean }
  | { type: 'flush'; id: number };

export interface Envelope {
  request: Request;
  /** The tier that sent it. */
  from: number;
  /** From `REQUESTS`, and so the order in which all threads made their requests. It wraps round. */
  order: number;
  /** Only in a line's first envelope: the `WEIGHT` and the `COUNT` of its requests that the hub has yet to handle. */
  backlog?: Int32Array;
}

export const WEIGHT = 0;
export const COUNT = 1;
/** The weight of a line that the hub has closed. */
export const HUNG_UP = -(2 ** 31);
/** A weight counts in these, so that it fits in 32 bits. */
export const WEIGHT_BYTES = 256;

/** What Node takes for a message that waits, beside what is in it. */
const MESSAGE_BYTES = 512;

export function weightOf(request: Request): number {
  return Math.ceil((MESSAGE_BYTES + bytesOf('key' in request ? request : { key: '' })) / WEIGHT_BYTES);
}

/** What a read finds: a blob, a claim's stamp, the milliseconds to wait for another's load, a blob's length, or nothing. */
export interface Found {
  blob?: Uint8Array;
  expiresAt?: number;
  stamp?: number;
  tags?: readonly string[];
  waitMs?: number;
  neededBytes?: number;
  keys?: SharedKey[];
  /** Where the next page of keys starts, or 0 after the last. */
  slot?: number;
}

export interface Reply extends Found {
  id: number;
  /** The version of the last notice before this reply. */
  version: number;
}

/** The id of the reply that tells a tier that its line is now open. No request has it. */
export const LINE_IS_OPEN = 0;

export interface Notice {
  /** `'overrun'` is `'cleared'` since changes were lost. */
  event: 'set' | 'deleted' | 'released' | 'cleared' | 'overrun' | 'closed';
  key: SharedKey;
  /** The tier that caused it, if one did. */
  from?: number;
  version: number;
}

export const NOTICES_PER_CHANNEL = 2 ** 16;

/** The name of the channel on which the notice of this version goes. It wraps round as `NOTICES` does. */
export function noticeChannel(version: number): string {
  return `notices-${Math.floor((version >>> 0) / NOTICES_PER_CHANNEL)}`;
}

/** A channel of notices, or a line. It keeps no thread alive. */
export class Channel<In, Out> {
  #channel: BroadcastChannel | undefined;

  constructor(handle: ThreadHandle, name: number | string, hear: (message: In) => void) {
    this.#channel = new BroadcastChannel(`${handle.name}:${name}`);
    this.#channel.onmessage = (event) => hear((event as { data: In }).data);
    this.#channel.unref();
  }

  post(message: Out): void {
    this.#channel?.postMessage(message);
  }

  /** The next message, if one has arrived, without waiting for the event loop to deliver it. */
  take(): In | undefined {
    return this.#channel && receiveMessageOnPort(this.#channel as never)?.message;
  }

  drain(hear: (message: In) => void): void {
    for (let message = this.take(); message; message = this.take()) hear(message);
  }

  close(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }
}
