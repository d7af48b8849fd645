// What has been revalidated, and when. Pages from the build and stale pages cannot simply be deleted, so each read asks.
// The marks are spread over a fixed number of lists, so a revalidation costs the same however many came before it.
// Every server keeps the lists outside its cache, where nothing evicts them, and in files for a restart. With a shared
// tier, one entry a list carries it between servers, and a server that finds it gone, or written over, writes it again.
import { IS_SHARED } from '../../internal.js';
import type { AnyCache } from '../any-cache.js';
import { now } from '../clock.js';
import type { Build } from './build.js';
import { Marks, type Origin, type Verdict } from './marks.js';

/** A digest's first character names its list. */
const SHARDS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
/** How often to look at the lists that no request has asked for. */
const SWEEP_MS = 1000;

/** One list, and its copies in a file and in the shared tier. */
class Shard {
  readonly marks = new Marks(now());
  readonly #name: string;
  readonly #key: string;
  #hasNews = true;
  #exchange: Promise<void> | undefined;

  constructor(index: number) {
    this.#name = `revalidations-${index}`;
    this.#key = `next:${this.#name}`;
  }

  /** The file may have missed some revalidations, so it vouches for no entry. */
  load(build: Build): void {
    const saved = Marks.parse(build.load(this.#name));
    if (saved) this.marks.merge(Object.assign(saved, { since: Infinity }));
    this.marks.trim(build);
    this.#hasNews = true;
  }

  /** Other processes may write the same file. */
  save(build: Build): void {
    this.load(build);
    build.save(this.#name, this.marks.toString());
  }

  /** Other servers' writes remove this cache's copy, so while that is here nothing has changed. */
  sync(cache: AnyCache, build: Build): Promise<void> | undefined {
    if (this.#hasNews || !cache.has(this.#key)) this.#exchange ??= this.#trade(cache, build);
    return this.#exchange;
  }

  async #trade(cache: AnyCache, build: Build): Promise<void> {
    try {
      const theirs = Marks.parse(await cache.fetch(this.#key));
      if (theirs) {
        const hasLearnt = theirs.hasMarksBeyond(this.marks, build);
        this.marks.merge(theirs);
        if (hasLearnt) this.save(build);
      }
      this.#hasNews = false;
      if (!theirs || this.marks.since < theirs.since || this.marks.hasMarksBeyond(theirs, build))
        cache.set(this.#key, this.marks.toString(), { ttl: Infinity, tags: [] });
    } finally {
      this.#exchange = undefined;
    }
  }
}

/** Tags are given by their digests. */
export class Revalidations {
  readonly #shards = new Map(Array.from(SHARDS, (first, index) => [first, new Shard(index)]));
  readonly #shared: AnyCache | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(cache: AnyCache) {
    this.#shared = cache[IS_SHARED] ? cache : undefined;
  }

  /** Reads the build's files, and from now on keeps up with other servers. */
  start(build: Build): void {
    for (const shard of this.#shards.values()) shard.load(build);
    if (!this.#shared) return;
    const sweep = (): unknown => this.sync([...SHARDS], build)?.catch(console.warn);
    clearInterval(this.#sweeper);
    this.#sweeper = setInterval(sweep, SWEEP_MS).unref();
    sweep();
  }

  /** Makes these tags stale, and expired after `seconds`. Resolves once the shared tier has been told. */
  async add(names: string[], seconds: number, build: Build): Promise<void> {
    // The clock of the machine that made the build may be ahead.
    const at = Math.max(now(), build.time);
    for (const name of names) this.#shardOf(name).marks.add(name, at, seconds);
    for (const shard of new Set(names.map((name) => this.#shardOf(name)))) shard.save(build);
    await this.sync(names, build);
    await this.#shared?.flush();
  }

  /** Catches up with other servers on these tags. */
  sync(names: string[], build: Build): Promise<unknown> | undefined {
    const cache = this.#shared;
    return cache && Promise.all(names.map((name) => this.#shardOf(name).sync(cache, build)));
  }

  /** The origin of an entry with these tags that this server began at `madeAt`. */
  originOf(names: string[], madeAt: number): Origin {
    if (!this.#shared) return { madeAt };
    const heard = names.map((name) => [name, this.#shardOf(name).marks.heardBy(name, madeAt)]);
    return { madeAt, heard: Object.fromEntries(heard) };
  }

  judge(name: string, origin: Origin, build: Build): Verdict {
    return this.#shardOf(name).marks.judge(name, origin, build);
  }

  #shardOf(name: string): Shard {
    return this.#shards.get(name[0]) as Shard;
  }
}
