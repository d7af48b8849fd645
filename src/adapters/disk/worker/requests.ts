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
  TAG_DELETED,
  type Write,
} from '../protocol.js';
import type { Claims } from './claims.js';
import { type Entries, type Row, tagNamesOf } from './entries.js';
import type { Folder } from './folder.js';
import type { Log } from './log.js';
import { Uses } from './uses.js';

/** What each request means. */
export class Requests {
  readonly uses: Uses;
  readonly #folder: Folder;
  readonly #entries: Entries;
  readonly #claims: Claims;
  readonly #log: Log;
  readonly #complain: (message: string) => void;

  constructor(folder: Folder, entries: Entries, claims: Claims, log: Log, complain: (message: string) => void) {
    this.#folder = folder;
    this.#entries = entries;
    this.uses = new Uses(entries);
    this.#claims = claims;
    this.#log = log;
    this.#complain = complain;
  }

  /** The answer, if it needs no lock. */
  peek(request: Request): Result | undefined {
    if (request.type === 'read') return this.#hit(request);
    if (request.type === 'names') return { names: this.#entries.names(request.table, request.after) };
    if (request.type === 'stats') return { stats: this.#entries.stats() };
    return request.type === 'listen' ? {} : undefined;
  }

  /** Within a transaction. */
  answer(request: Request): Result {
    const [entries, log] = [this.#entries, this.#log];
    switch (request.type) {
      case 'read':
        return this.#hit(request) ?? this.#miss(request);
      case 'write':
        return this.#write(request);
      case 'tag': {
        const { name, tag, until = this.#folder.state.position } = request;
        // At each step, since another cache may have read a value that the last one left.
        log.add(name, TAG_DELETED);
        return entries.removeTagged(tag, until) ? { until } : {};
      }
      case 'delete':
        for (const name of request.names) this.#replace(name, entries.find(name), DELETED);
        break;
      case 'clear':
        if (request.isAll) entries.removeAll();
        log.skip();
        break;
      case 'touch':
        entries.touch(entries.find(request.name)?.position ?? 0);
        break;
      case 'release':
        if (this.#claims.release(request.name, request.stamp[0])) log.add(request.name, RELEASED);
    }
    return {};
  }

  #hit({ name, purpose, mostBytes }: Read): Result | undefined {
    if (purpose === 'refresh') return undefined;
    const row = this.#entries.find(name, true);
    if (!row) return purpose === 'look' ? {} : undefined;
    const { position, length, expires, tags, checksum } = row;
    if ((expires ?? Infinity) <= Date.now() || !(length < 2 ** 31)) return undefined;
    if (length > mostBytes) return { neededBytes: length };
    const blob = this.#entries.blobOf(row, name);
    if (!blob) return undefined;
    this.uses.note(row);
    return { blob, tags, expires, stamp: [checksum, Math.max(position, this.#log.seen)] };
  }

  #miss({ name, purpose, patience }: Read): Result {
    const [time, row] = [Date.now(), purpose === 'refresh' ? undefined : this.#entries.find(name)];
    if (row && (row.expires ?? Infinity) > time)
      this.#complain('a blob is damaged or missing, so its entry is dropped');
    if (row) this.#entries.remove(row);
    if (purpose === 'look') return {};
    // A refresh gets a new token, so that no earlier load is stored.
    const earlier = purpose === 'load' ? this.#claims.of(name) : undefined;
    const waitMs = earlier?.isHeld ? earlier.renewed + patience - time : 0;
    if (waitMs > 0) return { waitMs };
    return { stamp: [this.#claims.hold(name, earlier), this.#folder.state.position] };
  }

  #write(write: Write): Result {
    const { name, tags, stamp, replaces, deadline } = write;
    if (write.blob && now() > deadline) return { error: 'a write came to its turn too late' };
    const row = this.#entries.find(name);
    // With no claim, a load replaces a blob that its cache could not use.
    const claim = stamp && this.#claims.of(name);
    if (stamp && stamp[0] !== (claim?.token ?? row?.checksum)) {
      // A refresh has lost its claim, but the value that it was to replace must still go.
      if (replaces && !claim && row && row.position <= stamp[1]) this.#replace(name, row, DELETED);
      return { outcome: 'beaten' };
    }
    const logged = (tag: string): string => nameOf(keyOfTag(JSON.parse(tag)));
    const hasDeletedTag = stamp && this.#log.hasDeleted(tagNamesOf(tags).map(logged), stamp[1]);
    const blob = hasDeletedTag ? undefined : write.blob;
    // A plain load found no value, so if it brings none there is nothing for the others to drop.
    if (!blob && !replaces && !row) return {};
    let file: number | null;
    try {
      file = blob ? this.#entries.fileFor(blob) : null;
    } catch (error) {
      return { error: `a blob could not be written to the disk: ${(error as Error).message}` };
    }
    const position = this.#replace(name, row, blob ? SET : DELETED);
    if (blob) this.#entries.add(position, write, blob, file);
    return { outcome: blob ? 'stored' : 'deleted' };
  }

  /** Takes away what a key has, and gives the position of the change. */
  #replace(name: string, row: Row | undefined, kind: number): number {
    if (row) this.#entries.remove(row);
    this.#claims.remove(name);
    return this.#log.add(name, kind);
  }
}
