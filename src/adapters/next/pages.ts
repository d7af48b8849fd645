// The entries of `cacheHandler`: those that servers have made, and behind them those of the build.
import { now } from '../clock.js';
import { type Build, tagsIn } from './build.js';
import type { Entries } from './entries.js';
import { type Internals, loadInternals, ON_DEMAND, renderOnDemand } from './internals.js';
import { Served } from './served.js';

export type Value = { kind: string; html?: string | Uint8Array; headers?: Record<string, unknown> } | null;
export type Entry = { value: Value; lastModified: number; cacheControl?: unknown };
export type Context = {
  kind?: string;
  isFallback?: boolean;
  isRoutePPREnabled?: boolean;
  tags?: string[];
  softTags?: string[];
  cacheControl?: unknown;
};
type Renewal = { key: string; entry?: Entry };

const BUILT_KINDS: unknown[] = ['APP_PAGE', 'APP_ROUTE', 'PAGES'];
/** Stands for a page that must be rendered before it is served. If that fails, Next.js gives it back to be stored. */
const BLANK: Entry = { value: { kind: 'PAGES', html: '' }, lastModified: -1 };

/** HTML is stored as bytes: as strings, pages swell V8's heap. Props are stored as the JSON that Next.js makes of them. */
function toStored(entry: Entry): Entry {
  if (!entry.value) return entry;
  const value: Record<string, unknown> & Value = { ...entry.value };
  if (value.html) value.html = Buffer.from(value.html);
  for (const name of ['pageData', 'props']) if (value[name]) value[name] = JSON.parse(JSON.stringify(value[name]));
  return { ...entry, value };
}

function fromStored(entry: Entry): Entry {
  const { value } = entry;
  return value?.html ? { ...entry, value: { ...value, html: value.html.toString() } } : entry;
}

function tagsOf(value: Value, { tags = [], softTags = [] }: Context): string[] {
  return [...tagsIn(value?.headers), ...tags, ...softTags];
}

/** Next.js may put the page's route before its path, and writes `/` as `/index`. */
function pathOf(key: string): string {
  return key.replace(/^\/route-cache\/\w+\/\w+\/\$/, '').replace(/^\/index(?=\/|$)/, '') || '/';
}

export class Pages {
  readonly #entries: Entries<Entry>;
  readonly #build: Build;
  readonly #internals: Internals;
  readonly #served: Served;
  /** The pages that `#renew` waits for, and what has been rendered for each. */
  readonly #renewals = new Set<Renewal>();

  constructor(entries: Entries<Entry>, serverDistDir: string | undefined) {
    this.#entries = entries;
    this.#build = entries.open(serverDistDir);
    this.#internals = loadInternals(this.#build);
    this.#served = new Served(this.#build);
  }

  /** `headers` are the request's. */
  async get(key: string, context: Context, headers: Record<string, unknown>): Promise<Entry | null> {
    const found = await this.#entries.get(
      key,
      ({ value }) => {
        // Also if the entry has expired, which may be all that this server sees of another's page.
        this.#noteServed(key, context);
        return tagsOf(value, context);
      },
      () => this.#readBuilt(key, context).then((built) => built && toStored(built)),
    );
    if (found?.staleTags.every((tag) => this.#internals.markStale(tag, found.entry.lastModified)))
      return fromStored(found.entry);
    if (context.isFallback) {
      // Only a build can render a route's empty shell. A server that tries fails the request.
      const shell = await this.#readBuilt(key, context);
      return shell?.value?.html === '' ? shell : null;
    }
    if (context.isRoutePPREnabled && this.#served.has(key)) return this.#renew(key, headers);
    if (!BUILT_KINDS.includes(context.kind) || !this.#build.isWrongOnMiss(pathOf(key), context.isRoutePPREnabled))
      return null;
    // The build's own 404 stands until a page has replaced it.
    if (context.kind === 'PAGES' && !(await this.#entries.isBuiltReplaced(key))) return null;
    return this.#renew(key, headers);
  }

  /** `askedAt` is when Next.js missed the entry. A revalidation since then may have come too late for its data. */
  async set(key: string, value: Value, context: Context, askedAt: number): Promise<void> {
    if (value === BLANK.value) return;
    const entry = { value, lastModified: now(), cacheControl: context.cacheControl };
    for (const renewal of this.#renewals) if (renewal.key === key) renewal.entry = entry;
    this.#noteServed(key, context);
    await this.#entries.set(key, askedAt, toStored(entry), tagsOf(value, context));
    const kind = context.kind ?? value?.kind;
    if (kind === 'FETCH' || kind === 'IMAGE' || (await this.#entries.isBuiltReplaced(key))) return;
    // A 404 or a redirect does not always say which router it is from.
    const kinds = BUILT_KINDS.includes(kind) ? [kind] : (BUILT_KINDS as string[]);
    const built = await Promise.all(kinds.map((kind) => this.#readBuilt(key, { ...context, kind })));
    const isReplaced = built.some(Boolean) || (value && this.#build.manifest.notFoundRoutes.includes(pathOf(key)));
    if (isReplaced) await this.#entries.replaceBuilt(key);
  }

  /** A file's time changes when it is copied, so the build's is used where it is known. */
  async #readBuilt(key: string, context: Context): Promise<Entry | undefined> {
    const built = BUILT_KINDS.includes(context.kind) && (await this.#internals.readBuilt<Entry>(key, context));
    return built ? { ...built, lastModified: this.#build.time || built.lastModified } : undefined;
  }

  /** The build's own pages and shells are known from its manifest. */
  #noteServed(key: string, { isRoutePPREnabled, isFallback }: Context): void {
    if (!isRoutePPREnabled || isFallback) return;
    const { routes, dynamicRoutes } = this.#build.manifest;
    const path = pathOf(key);
    if (!routes[path] && !dynamicRoutes[path]) this.#served.add(key);
  }

  /** For a page that Next.js renders before it answers only if it is given an older one. */
  async #renew(key: string, headers: Record<string, unknown>): Promise<Entry> {
    const secret = this.#build.manifest.preview?.previewModeId ?? '';
    if (this.#internals.waitsForExpired || headers[ON_DEMAND] === secret) return BLANK;
    const renewal: Renewal = { key };
    this.#renewals.add(renewal);
    const error = await renderOnDemand(pathOf(key), secret).catch((error) => error);
    this.#renewals.delete(renewal);
    if (renewal.entry) return renewal.entry;
    throw new Error(`coldpack could not have ${pathOf(key)} rendered again`, { cause: error });
  }
}
