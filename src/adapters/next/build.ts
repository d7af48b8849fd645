// What the handlers read and write in the folder of a build. Any file may be missing, and the folder read-only.
import { createHash, randomUUID } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { now } from '../clock.js';
import { digest } from '../digest.js';

type Headers = Record<string, unknown>;

interface Manifest {
  routes: Record<string, { srcRoute?: string; dataRoute?: string }>;
  dynamicRoutes: Record<string, { fallback?: unknown }>;
  notFoundRoutes: string[];
  preview?: { previewModeId: string };
}

/** Each process of `next build` adds the time and a random word. It is in `pages`, which a standalone build copies. */
const STAMP = 'pages/coldpack-build';
/** Where servers write: we, and Next.js's own cache. */
const WRITTEN_LATER = /^(coldpack|route-cache)\b/;

export function tagsIn(headers: Headers | undefined): string[] {
  const header = headers?.['x-next-cache-tags'];
  return typeof header === 'string' ? header.split(',') : [];
}

export function attempt<T>(job: () => T): T | undefined {
  try {
    return job();
  } catch {
    return undefined;
  }
}

export class Build {
  /** Differs from build to build, even if BUILD_ID does not, and is the same in every copy of one. */
  readonly id: string;
  /** When its first page was rendered at the earliest, or 0 if that is not known. */
  readonly time: number = 0;
  readonly folder: string;
  /** False during `next build` and `next dev`. */
  readonly #isFinished: boolean = false;
  #manifest: Manifest | undefined;
  #tags: Set<string> | undefined;

  constructor(serverDistDir: string) {
    this.folder = resolve(serverDistDir);
    if (process.env.NEXT_PHASE === 'phase-production-build') {
      this.id = randomUUID();
      this.#write(STAMP, (file) => appendFileSync(file, `${now()} ${this.id}\n`));
    } else if (existsSync(`${this.folder}/../BUILD_ID`)) {
      const stamp = this.#read(STAMP);
      this.id = digest(stamp ?? this.#hashFiles());
      this.time = Number.parseFloat(stamp ?? '') || 0;
      this.#isFinished = true;
    } else this.id = 'dev';
  }

  get manifest(): Manifest {
    this.#manifest ??= {
      routes: {},
      dynamicRoutes: {},
      notFoundRoutes: [],
      ...this.#readJson('../prerender-manifest.json'),
    };
    return this.#manifest as Manifest;
  }

  /** Whether a page of the build has the tag with this digest. */
  hasTag(name: string): boolean {
    this.#tags ??= new Set(
      this.#files()
        .filter((file) => file.endsWith('.meta'))
        .flatMap((file) => tagsIn(this.#readJson(file)?.headers).map(digest)),
    );
    return this.#tags.has(name);
  }

  /** Whether Next.js may answer a miss of this built page with a 404, or with a shell that has the build's data. */
  isWrongOnMiss(path: string, hasShell: boolean | undefined): boolean {
    const { routes, dynamicRoutes, notFoundRoutes } = this.manifest;
    const { srcRoute = '', dataRoute } = routes[path] ?? {};
    const route = dataRoute?.endsWith('.rsc') ? dynamicRoutes[srcRoute] : undefined;
    return (route && (hasShell || route.fallback === false)) || notFoundRoutes.includes(path);
  }

  load(name: string): string | undefined {
    return this.#isFinished ? this.#read(`coldpack/${name}`) : undefined;
  }

  /** Has `write` make or change one of a server's files. */
  change(name: string, write: (file: string) => void): void {
    if (this.#isFinished) this.#write(`coldpack/${name}`, write);
  }

  save(name: string, text: string): void {
    this.change(name, (file) => {
      const draft = `${file}.${randomUUID()}`;
      writeFileSync(draft, text);
      renameSync(draft, file);
    });
  }

  #read(name: string): string | undefined {
    return attempt(() => readFileSync(`${this.folder}/${name}`, 'utf8'));
  }

  #readJson(name: string): { headers?: Headers } | undefined {
    return attempt(() => JSON.parse(this.#read(name) ?? ''));
  }

  #files(): string[] {
    return attempt(() => readdirSync(this.folder, { recursive: true, encoding: 'utf8' })) ?? [];
  }

  #write(name: string, write: (file: string) => void): void {
    const file = `${this.folder}/${name}`;
    attempt(() => {
      mkdirSync(dirname(file), { recursive: true });
      write(file);
    });
  }

  /** For a build that was made without these handlers, and so has no stamp. */
  #hashFiles(): string {
    const built = this.#files()
      .filter((name) => !WRITTEN_LATER.test(name))
      .sort();
    const hash = createHash('sha256');
    for (const name of ['../BUILD_ID', '../required-server-files.json', ...built])
      attempt(() => hash.update(readFileSync(`${this.folder}/${name}`)));
    return hash.digest('hex');
  }
}
