// What a disk tier and its thread say to each other. Only that thread touches the folder.
import type { ReadPurpose, SharedKey } from '../../../tiers/shared/contract.js';

export interface Setup {
  path: string;
  maxBytes: number;
  /** `'node:sqlite'`, or the path of better-sqlite3. */
  sqlite: string;
}

/**
 * The places in the counters that the two share: the notices that have been posted and not taken, the thread's state,
 * and 1 while another process has had the lock for longer than a transaction takes.
 */
export const [UNREAD, STATE, IS_LOCKED] = [0, 1, 2];
export const [IDLE, WORKING, STOPPED] = [0, 1, 2];

export const INDEX_FILE = 'coldpack.sqlite';
/** Has the folder's id, and how far the log had got when it was last synced. */
export const MARK_FILE = 'coldpack.mark';

/** What a load must still find for its value to be stored, and where the log of changes stood when it began. */
export type Stamp = [token: number, since: number];

export interface Read {
  type: 'read';
  name: string;
  purpose: ReadPurpose;
  patience: number;
  mostBytes: number;
}

/** With no blob, its value has expired on the way. */
export interface Write {
  type: 'write';
  name: string;
  blob?: Uint8Array;
  /** As JSON. */
  tags?: string;
  /** By `Date.now()`. */
  expires?: number;
  stamp?: Stamp;
  replaces: boolean;
  /** On the clock of `now`. A blob that comes to its turn later is not stored. */
  deadline: number;
}

/** These go before all writes, in transactions of their own. One that `isAsked` for may empty a folder that has no room for it. */
export type Urgent = { isAsked: boolean } & (
  | { type: 'delete'; names: string[] }
  /** One step. It leaves alone what was written after `until`. */
  | { type: 'tag'; name: string; tag: string; until?: number }
  /** The other caches drop all that they hold, and if it `isAll` so does the folder. */
  | { type: 'clear'; isAll: boolean }
  | { type: 'sync' }
);

/** These need no lock. */
export type Look = { type: 'names'; table: 'claims' | 'entries'; after: string } | { type: 'stats' | 'listen' };

export type Request =
  Read | Write | Urgent | Look | { type: 'touch'; name: string } | { type: 'release'; name: string; stamp: Stamp };

export interface Result {
  blob?: Uint8Array;
  tags?: string | null;
  expires?: number | null;
  stamp?: Stamp;
  waitMs?: number;
  neededBytes?: number;
  outcome?: 'stored' | 'deleted' | 'beaten';
  /** Given if a tag has entries left. */
  until?: number;
  names?: string[];
  stats?: { entries: number; bytes: number };
  /** The text of the mark after a sync. */
  mark?: string;
  error?: string;
  /** Whether the error has been reported already. */
  isKnown?: boolean;
}

export const SET = 0;
export const DELETED = 1;
export const RELEASED = 2;
export const TAG_DELETED = 3;

/** A row of the log of changes. */
export interface Notice {
  position: number;
  name: string;
  kind: number;
}

/** Its notices are of changes by others. They came before any write that has no result yet, or has it in the same message. */
export interface Report {
  notices: Notice[];
  hasGap: boolean;
  errors: string[];
}

/** Text with no NUL and no half of a surrogate pair, in which 1 and '1' differ. */
export function nameOf(key: SharedKey): string {
  return typeof key === 'number' ? String(key) : JSON.stringify(key);
}

export function keyOf(name: string): SharedKey {
  return name[0] === '"' ? JSON.parse(name) : Number(name);
}
