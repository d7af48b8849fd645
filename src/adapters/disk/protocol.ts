// What a disk tier and its thread say to each other. Only that thread touches the folder.
import type { ReadPurpose, SharedKey } from '../../../tiers/shared/contract.js';

export interface Setup {
  path: string;
  maxBytes: number;
  /** `'node:sqlite'`, or the path of better-sqlite3. */
  sqlite: string;
}

// The places in the counters that the two share.
/** The notices that have been posted and not taken. */
export const UNREAD = 0;
export const STATE = 1;
export const IDLE = 0;
export const WORKING = 1;
export const STOPPED = 2;

/** What a load must still find for its value to be stored, and where the log of changes stood when it began. */
export type Stamp = [token: number, since: number];

export interface Read {
  type: 'read';
  name: string;
  purpose: ReadPurpose;
  patience: number;
  mostBytes: number;
}

/** With no blob it deletes. */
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

export type Request =
  | Read
  | Write
  /** One step. It leaves alone what was written after `until`. */
  | { type: 'tag'; name: string; tag: string; until?: number }
  | { type: 'release'; name: string; stamp: Stamp };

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
  error?: string;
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

/** Its notices are of changes by others. They came before any write that has no result yet, or has it here. */
export interface Report {
  notices: Notice[];
  hasGap: boolean;
  errors: string[];
  results: [id: number, Result][];
}

/** Text with no NUL and no half of a surrogate pair, in which 1 and '1' differ. */
export function nameOf(key: SharedKey): string {
  return typeof key === 'number' ? String(key) : JSON.stringify(key);
}

export function keyOf(name: string): SharedKey {
  return name[0] === '"' ? JSON.parse(name) : Number(name);
}
