import { keyOfTag } from '../../shared/backend.js';
import { now } from '../../shared/clock.js';
import {
  DELETED,
  nameOf,
  RELEASED,
  type Read,
  type Request,
  type Result,
  SET,
  type Stamp,
  TAG_DELETED,
  type Write,
} from '../protocol.js';
import { type Entries, tagsOf } from './entries.js';
import type { Folder } from './folder.js';
import type { Log } from './log.js';

/** The loads of a key that are under way. Any write or delete removes the claim, and their values are then refused. */
type Claim = Record<'token' | 'loads' | 'renewed' | 'isHeld', number>;

/** A claim that is this old counts as that of a process that has died. */
export const CLAIM_MS = 10 * 60 * 1000;

/** What each request means. */
export class Requests {
  /** The entries that have been read since the last transaction, in order. */
  readonly touched = new Set<number>();
  readonly #folder: Folder;
  readonly #entries: Entries;
  readonly #log: Log;
  readonly #complain: (message: string) => void;

  constructor(folder: Folder, entries: Entries, log: Log, complain: (message: string) => void) {
    this.#folder = folder;
    this.#entries = entries;
    this.#log = log;
    this.#complain = complain;
  }

  /** The answer to a read, if that needs no lock. */
  peek({ name, purpose, mostBytes }: Read): Result | undefined {
    if (purpose === 'refresh') return undefined;
    const row = this.#entries.find(name, true);
    if (!row) return purpose === 'look' ? {} : undefined;
    const { position, length, expires, tags, checksum } = row;
    if ((expires ?? Infinity) <= Date.now() || !(length < 2 ** 31)) return undefined;
    if (length > mostBytes) return { neededBytes: length };
    const blob = this.#entries.blobOf(row, name);
    if (!blob) return undefined;
    this.touched.delete(position);
    this.touched.add(position);
    return { blob, tags, expires, stamp: [checksum, position] };
  }

  /** Within a transaction. */
  answer(request: Request): Result {
    if (request.type === 'read') return this.peek(request) ?? this.#miss(request);
    if (request.type === 'write') return this.#write(request);
    if (request.type === 'release') return this.#release(request.name, request.stamp);
    const { name, tag, until = this.#folder.state.position } = request;
    // At each step, since another cache may have read a value that the last one left.
    this.#log.add(name, TAG_DELETED);
    return this.#entries.removeTagged(tag, until) ? { until } : {};
  }

  #claimOf(name: string): Claim | undefined {
    return this.#folder.sql.get('SELECT token, loads, renewed, isHeld FROM claims WHERE name = ?', name);
  }

  #miss({ name, purpose, patience }: Read): Result {
    const [time, row] = [Date.now(), purpose === 'refresh' ? undefined : this.#entries.find(name)];
    if (row && (row.expires ?? Infinity) > time)
      this.#complain('a blob is damaged or missing, so its entry is dropped');
    if (row) this.#entries.remove(row);
    if (purpose === 'look') return {};
    // A refresh gets a new token, so that no earlier load is stored.
    const earlier = purpose === 'load' ? this.#claimOf(name) : undefined;
    const waitMs = earlier?.isHeld ? earlier.renewed + patience - time : 0;
    if (waitMs > 0) return { waitMs };
    const [token, loads] = [earlier?.token ?? 2 ** 32 + Math.floor(Math.random() * 2 ** 48), (earlier?.loads ?? 0) + 1];
    this.#folder.sql.run('INSERT OR REPLACE INTO claims VALUES (?, ?, ?, ?, 1)', name, token, loads, time);
    return { stamp: [token, this.#folder.state.position] };
  }

  #write(write: Write): Result {
    const { name, blob, tags, stamp, replaces, deadline } = write;
    if (blob && now() > deadline) return { error: 'a write came to its turn too late' };
    const row = this.#entries.find(name);
    // With no claim, a load replaces a blob that its cache could not read.
    if (stamp && stamp[0] !== (this.#claimOf(name)?.token ?? row?.checksum)) return { outcome: 'beaten' };
    const hasDeletedTag = stamp && this.#log.hasDeleted(tagsOf(tags).map(keyOfTag).map(nameOf), stamp[1]);
    const isStored = blob && !hasDeletedTag;
    // A plain load found no value, so if it brings none there is nothing for the others to drop.
    if (!isStored && !replaces && !row) return {};
    if (row) this.#entries.remove(row);
    this.#folder.sql.run('DELETE FROM claims WHERE name = ?', name);
    const position = this.#log.add(name, isStored ? SET : DELETED);
    if (isStored) this.#entries.add(position, write, blob);
    return { outcome: isStored ? 'stored' : 'deleted' };
  }

  #release(name: string, [token]: Stamp): Result {
    const claim = this.#claimOf(name);
    if (claim?.token !== token) return {};
    if (claim.loads > 1) this.#folder.sql.run('UPDATE claims SET loads = loads - 1, isHeld = 0 WHERE name = ?', name);
    else this.#folder.sql.run('DELETE FROM claims WHERE name = ?', name);
    this.#log.add(name, RELEASED);
    return {};
  }
}
