import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Internals, loadInternals } from './internals.js';
import { now } from './revalidations.js';

/** The output of one `next build`. */
export class Build {
  /** Starts its keys in the cache. */
  readonly prefix: string;
  readonly internals: Internals;
  /** When one of its pages may first have gone out of date. A list of revalidations begun since then has missed that. */
  outdatedAt: number;
  readonly #note: string;

  constructor(serverDistDir: string) {
    this.prefix = `next:${identify(join(serverDistDir, '..'))}:`;
    this.internals = loadInternals(serverDistDir);
    this.#note = join(serverDistDir, 'coldpack-outdated');
    this.outdatedAt = Number(read(this.#note) ?? Infinity);
  }

  /** Leaves a note beside the pages, for a restart that finds the cache empty. The next build removes it. */
  outdate(): void {
    if (this.outdatedAt < Infinity) return;
    this.outdatedAt = now();
    try {
      writeFileSync(this.#note, `${this.outdatedAt}`, { flag: 'wx' });
    } catch {
      // Another server has left it, or the folder is read-only.
    }
  }
}

function read(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

/** With a `deploymentId`, all builds have one BUILD_ID, so the configuration counts too. `next dev` has neither file. */
function identify(distDir: string): string {
  const id = read(join(distDir, 'BUILD_ID')) ?? `${process.pid} ${now()}`;
  const config = read(join(distDir, 'required-server-files.json'));
  return createHash('sha256').update(`${id} ${config}`).digest('base64url').slice(0, 12);
}
