// What has been revalidated, and when. Pages from the build and stale pages cannot simply be deleted, so each read asks.
// Every server keeps the whole list outside its cache, where nothing evicts it, and one entry carries it between them.
// Lists merge in any order, so a server that finds the entry gone, or written over, writes what it knows again.
import type { TieredCache } from 'coldpack';
import { load, save } from './build.js';

/** What was made up to `at` is stale, and from `due` on it is expired. */
type Mark = [at: number, due: number];

interface List {
  /** When the list was begun. It cannot vouch for what was stored earlier. */
  since: number;
  /** The time of the latest mark that was dropped for room. Whatever is that old counts as expired. */
  floor: number;
  marks: Map<string, Mark>;
}

const NEVER: Mark = [-Infinity, Infinity];
const isLater = (mark: Mark, other: Mark = NEVER): boolean => mark[0] > other[0];

const KEY = 'next:revalidations';
const MAX_MARKS = 10_000;
/** How long after a write to see whether another server wrote over it, if no request has looked by then. */
const RECHECK_MS = 1000;

/** The clock that Next.js stamps entries with. */
export const now = (): number => performance.timeOrigin + performance.now();

export class Revalidations {
  readonly #cache: TieredCache<string, unknown>;
  readonly #list: List = { since: now(), floor: -Infinity, marks: new Map() };
  #hasNews = true;
  #file: string | undefined;
  #exchange: Promise<void> | undefined;
  #recheck: NodeJS.Timeout | undefined;

  constructor(cache: TieredCache<string, unknown>) {
    this.#cache = cache;
  }

  get since(): number {
    return this.#list.since;
  }

  /** Keeps a copy in a file, for a restart that finds the cache empty. It may have missed some, so it vouches for none. */
  keepIn(file: string): void {
    this.#file = file;
    this.#hasNews = true;
    const saved = load<List>(file);
    if (saved) this.#merge({ ...saved, since: Infinity });
  }

  /** Makes these tags stale, and expired after `seconds`. Resolves once the shared tier has been told. */
  async add(tags: string[], seconds: number): Promise<void> {
    const at = now();
    // Two marks a tag, so that making it stale never brings back what had expired.
    for (const tag of tags) this.#list.marks.set(`${seconds > 0 ? '~' : '!'}${tag}`, [at, at + seconds * 1000]);
    this.#hasNews = true;
    await this.sync();
    await this.#cache.flush();
  }

  /** Which of its tags make an entry stale, unless it has expired. */
  staleAmong(tags: string[], madeAt: number): string[] | 'expired' {
    const { floor, marks } = this.#list;
    const markOf = (name: string): Mark => marks.get(name) ?? NEVER;
    const stale = tags.filter((tag) => markOf(`~${tag}`)[0] >= madeAt);
    const isGone = madeAt <= floor || tags.some((tag) => markOf(`!${tag}`)[0] >= madeAt);
    return isGone || stale.some((tag) => markOf(`~${tag}`)[1] <= now()) ? 'expired' : stale;
  }

  /** Catches up with other servers. Their writes remove this cache's copy, so while that is here nothing has changed. */
  sync(): Promise<void> | undefined {
    if (this.#hasNews || !this.#cache.has(KEY)) this.#exchange ??= this.#trade();
    return this.#exchange;
  }

  async #trade(): Promise<void> {
    try {
      const theirs = (await this.#cache.fetch(KEY)) as List | undefined;
      this.#hasNews = false;
      if (theirs) this.#merge(theirs);
      this.#trim();
      if (this.#file && this.#list.marks.size > 0) save(this.#file, this.#list);
      if (theirs && !this.#knowsMoreThan(theirs)) return;
      this.#cache.set(KEY, { ...this.#list, marks: new Map(this.#list.marks) }, { ttl: Infinity, tags: [] });
      this.#recheck ??= setTimeout(() => this.sync()?.catch(console.warn), RECHECK_MS).unref();
      this.#recheck.refresh();
    } finally {
      this.#exchange = undefined;
    }
  }

  #merge({ since, floor, marks }: List): void {
    const list = this.#list;
    list.since = Math.min(list.since, since);
    list.floor = Math.max(list.floor, floor);
    for (const [name, mark] of marks) if (isLater(mark, list.marks.get(name))) list.marks.set(name, mark);
  }

  #trim(): void {
    const list = this.#list;
    if (list.marks.size > MAX_MARKS) {
      const times = Float64Array.from(list.marks.values(), ([at]) => at).sort();
      list.floor = Math.max(list.floor, times[times.length - MAX_MARKS - 1]);
    }
    for (const [name, [at]] of list.marks) if (at <= list.floor) list.marks.delete(name);
  }

  #knowsMoreThan({ since, floor, marks }: List): boolean {
    const list = this.#list;
    return (
      list.since < since || list.floor > floor || [...list.marks].some(([name, mark]) => isLater(mark, marks.get(name)))
    );
  }
}
