// When the tags of one shard were revalidated. Lists merge in any order. A list is bounded: the oldest marks are dropped,
// and whatever is as old as a dropped mark counts as expired. The marks that concern a server's own build are never
// dropped, since a server may be unable to render those pages again. The size of the build bounds them.
import { now } from '../clock.js';
import type { Build } from './build.js';

/** What was made up to `at` is stale, and from `due` on it is expired. `heardAt` is when this list got the mark. */
type Mark = [at: number, due: number, heardAt?: number];
/** The time of the latest mark that a server of this build has dropped. */
type Floor = [build: string, at: number];

/** The name of a mark starts with its kind. There is one of each for a tag, so that making it stale revives nothing. */
const EXPIRED = '!';
const STALE = '~';
const MAX_DROPPABLE = 256;

export type Verdict = 'fresh' | 'stale' | 'expired';

export interface Origin {
  madeAt: number;
  isBuilt?: boolean;
  /**
   * For each tag, the latest revalidation that the entry's server had heard of when it began. One that was still on its
   * way counts too, though it is older than the entry, which may have been made from the data that it revalidated.
   */
  heard?: Record<string, number>;
}

export class Marks {
  /** When the list was begun. It cannot vouch for what a server stored earlier. */
  since: number;
  /** The two highest, which is enough to give any build the highest of the others. */
  #floors: Floor[] = [];
  readonly #marks = new Map<string, Mark>();

  constructor(since: number) {
    this.since = since;
  }

  /** Text that is damaged gives no list. */
  static parse(text: string | undefined): Marks | undefined {
    if (text === undefined) return undefined;
    try {
      const [since, floors, marks] = JSON.parse(text);
      const list = new Marks(since);
      list.#raise(floors);
      for (const [name, at, due] of marks) list.#marks.set(name, [at, due]);
      return list;
    } catch {
      return undefined;
    }
  }

  toString(): string {
    return JSON.stringify([this.since, this.#floors, Array.from(this.#marks, ([name, [at, due]]) => [name, at, due])]);
  }

  add(name: string, at: number, seconds: number): void {
    this.#put((seconds > 0 ? STALE : EXPIRED) + name, [at, Math.min(at + seconds * 1000, Number.MAX_SAFE_INTEGER)]);
  }

  /** The time of the latest mark for this tag that the list had at `time`, or 0. */
  heardBy(name: string, time: number): number {
    const marks = [EXPIRED, STALE].map((kind) => this.#marks.get(kind + name) ?? [0]);
    return Math.max(...marks.map(([at, , heardAt = 0]) => (heardAt < time ? at : 0)));
  }

  judge(name: string, { madeAt, isBuilt, heard }: Origin, build: Build): Verdict {
    const mayHaveDropped = ([dropper, at]: Floor): boolean =>
      at >= madeAt && !(isBuilt && dropper === build.id && isKept(name, build));
    if ((!isBuilt && madeAt < this.since) || this.#floors.some(mayHaveDropped)) return 'expired';
    const applies = ([at]: Mark): boolean => at >= madeAt || at > (heard?.[name] ?? Infinity);
    const expired = this.#marks.get(EXPIRED + name);
    if (expired && applies(expired)) return 'expired';
    const stale = this.#marks.get(STALE + name);
    if (!stale || !applies(stale)) return 'fresh';
    return stale[1] <= now() ? 'expired' : 'stale';
  }

  merge(other: Marks): void {
    this.since = Math.min(this.since, other.since);
    this.#raise(other.#floors);
    for (const [name, mark] of other.#marks) this.#put(name, mark);
  }

  trim(build: Build): void {
    if (this.#marks.size <= MAX_DROPPABLE) return;
    const droppable = [...this.#marks].filter(([name]) => !isKept(name.slice(1), build));
    for (const [name, [at]] of droppable.sort(([, a], [, b]) => b[0] - a[0]).slice(MAX_DROPPABLE)) {
      this.#marks.delete(name);
      this.#raise([[build.id, at]]);
    }
  }

  /** Whether this list expires something that `other` would let a server of this build serve. */
  hasMarksBeyond(other: Marks, build: Build): boolean {
    const covered = other.#floors.find(([dropper]) => dropper !== build.id)?.[1] ?? -1;
    const isHigher = ([dropper, at]: Floor): boolean =>
      at > Math.max(covered, other.#floors.find(([its]) => its === dropper)?.[1] ?? -1);
    const isLater = ([name, [at]]: [string, Mark]): boolean =>
      at > Math.max(covered, other.#marks.get(name)?.[0] ?? -1);
    return this.#floors.some(isHigher) || [...this.#marks].some(isLater);
  }

  #put(name: string, [at, due]: Mark): void {
    if (at > (this.#marks.get(name)?.[0] ?? -1)) this.#marks.set(name, [at, due, now()]);
  }

  #raise(floors: Floor[]): void {
    const [first, ...rest] = [...this.#floors, ...floors].sort((a, b) => b[1] - a[1] || (a[0] < b[0] ? -1 : 1));
    this.#floors = first ? [first, ...rest.filter(([build]) => build !== first[0]).slice(0, 1)] : [];
  }
}

/** A name that ends in the build's id says that one of its pages has been replaced. */
function isKept(name: string, build: Build): boolean {
  return name.endsWith(build.id) || build.hasTag(name);
}
