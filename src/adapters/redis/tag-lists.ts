// Each tag has a sorted set of the values that carry it, scored by their expiry. A value counts only while it is listed
// under all of its tags. So one step on one node deletes it, and a list that Redis evicts costs only misses.
import { keyOfTag } from '../shared/backend.js';
import type { Countdown } from '../shared/timeout.js';
import type { Connection } from './connection.js';
import { ageOf, ID_BYTES, type Label, readLabel } from './label.js';
import type { Notices } from './notices.js';
import { nameOf } from './protocol.js';
import * as scripts from './scripts.js';

/** Redis may evict a value. So one listing in this many checks on half as many more. */
const CHECK_EVERY = 32;
/** A younger listing may be that of a write that is still under way. */
const SETTLED_MS = 60_000;

const listOf = (tag: string): string => `t:${nameOf(tag)}`;

export class TagLists {
  readonly #connection: Connection;
  readonly #notices: Notices;

  constructor(connection: Connection, notices: Notices) {
    this.#connection = connection;
    this.#notices = notices;
  }

  /**
   * Lists a value that is about to be written. A deletion of its tags that comes later will find it. For a value that
   * `isLoaded`, this also waits until each that came earlier has been heard of.
   */
  async add(name: string, label: Label, ttl: number, isLoaded: boolean, countdown: Countdown): Promise<void> {
    const [connection, notices] = [this.#connection, this.#notices];
    const addTo = async (tag: string): Promise<void> => {
      const checked = Math.random() * CHECK_EVERY < 1 ? 1.5 * CHECK_EVERY : 0;
      const args = [Date.now(), label.id + name, ttl, checked, Math.random(), notices.channel];
      const list = (notice: string): Promise<unknown[]> =>
        connection.run(scripts.LIST, listOf(tag), [...args, notice], countdown);
      const sample = await (isLoaded ? notices.afterEcho(list, countdown) : list(''));
      await Promise.all(sample.map((listing) => this.#check(tag, String(listing), countdown)));
    };
    await Promise.all(label.tags.map(addTo));
  }

  async remove(name: string, { id, tags }: Label, countdown: Countdown): Promise<void> {
    const args = [Date.now(), id + name];
    await Promise.all(tags.map((tag) => this.#connection.run(scripts.UNLIST, listOf(tag), args, countdown)));
  }

  /** Whether a value that has been read still counts. If not, it is deleted. */
  async confirm(name: string, { id, tags }: Label, countdown: Countdown): Promise<boolean> {
    const ask = (tag: string): Promise<unknown[]> =>
      this.#connection.run(scripts.IS_LISTED, listOf(tag), [id + name], countdown);
    const isListed = (await Promise.all(tags.map(ask))).every(([found]) => Number(found) === 1);
    if (!isListed) await this.#drop(id + name, countdown);
    return isListed;
  }

  /** In short steps. Each is announced, since another cache may have read a value that the last one left. */
  async deleteTag(tag: string, countdown: Countdown): Promise<void> {
    const notices = this.#notices;
    let cursor = '0';
    do {
      const args = [Date.now(), cursor, notices.channel, notices.ofDelete(keyOfTag(tag))];
      const [next, ...listings] = (await this.#connection.run(scripts.TAKE, listOf(tag), args, countdown)).map(String);
      await Promise.all(listings.map((listing) => this.#drop(listing, countdown, tag)));
      cursor = next;
    } while (cursor !== '0');
  }

  /** Deletes a listing's value, unless the key has another by now, and takes it off its lists but that of `tag`. */
  async #drop(listing: string, countdown: Countdown, tag?: string): Promise<void> {
    const [id, name] = [listing.slice(0, ID_BYTES), listing.slice(ID_BYTES)];
    const [found] = await this.#connection.run(scripts.FIND_LABEL, name, [id, 'delete'], countdown);
    const { label } = readLabel(found as Buffer, true);
    if (label) await this.remove(name, { id, tags: label.tags.filter((each) => each !== tag) }, countdown);
  }

  async #check(tag: string, listing: string, countdown: Countdown): Promise<void> {
    const [id, name] = [listing.slice(0, ID_BYTES), listing.slice(ID_BYTES)];
    if (ageOf(id) < SETTLED_MS) return;
    const [found] = await this.#connection.run(scripts.FIND_LABEL, name, [id, ''], countdown);
    if ((found as Buffer).length === 0) await this.remove(name, { id, tags: [tag] }, countdown);
  }
}
