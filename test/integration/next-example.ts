// examples/next on one major version of Next.js: installed, built, and copied for each server.
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { buildNext, NextServer } from '../../bench/lib/next-server.js';
import { ROOT } from '../support/data.js';

/** The example names the version of 16. COLDPACK_NEXT=16.3 tries another. */
const VERSIONS = { 15: '15.5.31', 16: process.env.COLDPACK_NEXT };

const TEST_ROUTES = {
  'app/api/dates/route.js': `import { TieredCache } from 'coldpack';
    import { connection } from 'next/server';
    export async function GET() {
      await connection();
      const external = process.getBuiltinModule('node:module').createRequire(process.cwd() + '/')('coldpack');
      const through = (Cache) => {
        const cache = new Cache({ maxBytes: '1MiB', hotRatio: 0 });
        cache.set('k', { at: new Date(7) });
        return cache.get('k')?.at.toISOString();
      };
      return Response.json({ bundled: through(TieredCache), external: through(external.TieredCache) });
    }`,
  'app/api/flood/route.js': `import { revalidateTag } from 'next/cache';
    export function POST() {
      for (let i = 0; i < 2000; i++) revalidateTag(crypto.randomUUID(), { expire: 0 });
      return new Response(null, { status: 204 });
    }`,
};

/** Its shell has the build's menu, and carries the build's price for the rest of the page. Next.js 15 has no shells. */
const SHOP = {
  'app/(cached)/shop/[id]/page.js': `import { cacheLife } from 'next/cache';
    import { notFound } from 'next/navigation';
    import { Suspense } from 'react';
    import { read } from '../../../../content';
    async function untagged(name) {
      'use cache';
      cacheLife('max');
      return read(name);
    }
    async function Price({ params }) {
      return (await params).id === 'none' ? notFound() : <p>{await untagged('price')}</p>;
    }
    export const generateStaticParams = () => [{ id: '1' }];
    export default async function Page({ params }) {
      return <main><nav>{await untagged('menu')}</nav><Suspense><Price params={params} /></Suspense></main>;
    }`,
};

/** Minifying, source maps and the bundler's cache take much of a build's time, and no test looks at them. */
const QUICK_BUILD = {
  15: `eslint: { ignoreDuringBuilds: true },
    webpack: (config) => ({ ...config, cache: false, devtool: false, optimization: { ...config.optimization, minimize: false } }),`,
  16: 'experimental: { turbopackMinify: false, turbopackSourceMaps: false, turbopackFileSystemCacheForBuild: false },',
};

/** As the manual has it first, with nothing that keeps it from running in the edge runtime. */
const UNGUARDED_HANDLER = `const { TieredCache } = require('coldpack');
  const { diskTier } = require('coldpack/disk');
  const { CACHE_FOLDER } = process.env;
  const shared = CACHE_FOLDER && diskTier(CACHE_FOLDER, { maxBytes: '1GiB' });
  module.exports = require('coldpack/next').cacheHandler(new TieredCache({ maxBytes: '50MiB', shared }));`;

export function edit(file, from, to) {
  const text = readFileSync(file, 'utf8');
  expect(text).toMatch(from);
  writeFileSync(file, text.replace(from, to));
}

export async function post(server, path, query) {
  const response = await fetch(`${server.url}${path}?${new URLSearchParams(query)}`, { method: 'POST' });
  expect(response.status, server.log).toBe(204);
}

export class Example {
  isPlain = false;
  /** What the app's content file has. */
  content = { 'classic-2': null, 'news-2': null };
  origin = createServer((request, response) => {
    const tag = new URLSearchParams(request.url.split('?')[1]).get('tag');
    response.end(`${this.content[tag] ?? 'Nothing yet.'} made by origin ${randomUUID()}`);
  });

  constructor(major, home) {
    Object.assign(this, { major, home, app: `${home}/app` });
  }

  async install(consumer, tarball) {
    const { app, major } = this;
    cpSync(`${consumer}/node_modules/coldpack/examples/next`, app, { recursive: true });
    for (const [name, text] of Object.entries({ ...TEST_ROUTES, ...(major === 16 && SHOP) })) {
      mkdirSync(dirname(`${app}/${name}`), { recursive: true });
      writeFileSync(`${app}/${name}`, text);
    }
    edit(`${app}/next.config.ts`, 'output:', "generateBuildId: () => 'constant', output:");
    edit(`${app}/next.config.ts`, 'output:', `typescript: { ignoreBuildErrors: true }, ${QUICK_BUILD[major]} output:`);
    if (major === 15) {
      const experimental = 'experimental: { useCache: !isPlain, $1 },';
      edit(`${app}/next.config.ts`, /cacheComponents.*\n.*\n/, '');
      edit(`${app}/next.config.ts`, /(cacheHandlers.*)\n.*/, experimental);
      edit(
        `${app}/app/(cached)/cached.ts`,
        'cacheLife, cacheTag',
        'unstable_cacheLife as cacheLife, unstable_cacheTag as cacheTag',
      );
    }
    const packages = [tarball, ...(VERSIONS[major] ? [`next@${VERSIONS[major]}`] : [])];
    const flags = ['--include=dev', '--prefer-offline', '--no-audit', '--ignore-scripts'];
    await promisify(execFile)('npm', ['install', ...flags, ...packages], { cwd: app });
    await once(this.origin.listen(0, '127.0.0.1'), 'listening');
    this.publish({});
  }

  publish(changes) {
    writeFileSync(`${this.home}/draft.json`, JSON.stringify(Object.assign(this.content, changes)));
    renameSync(`${this.home}/draft.json`, `${this.home}/content.json`);
  }

  get env() {
    const ORIGIN = `http://127.0.0.1:${this.origin.address().port}`;
    return { ORIGIN, CONTENT: `${this.home}/content.json` };
  }

  async build() {
    await buildNext(this.app, this.env);
    cpSync(`${this.app}/public`, `${this.app}/.next/standalone/public`, { recursive: true });
    // For the disk tier on Node 20, since compiling it again takes minutes.
    symlinkSync(`${ROOT}node_modules/better-sqlite3`, `${this.app}/.next/standalone/node_modules/better-sqlite3`);
  }

  /** With the edge routes and `dynamicParams` in place of 'use cache', and the same BUILD_ID. */
  buildPlain() {
    this.isPlain = true;
    renameSync(`${this.app}/app/(cached)`, `${this.app}/app/_cached`);
    renameSync(`${this.app}/app/_plain`, `${this.app}/app/(plain)`);
    writeFileSync(`${this.app}/cache/handler.cjs`, UNGUARDED_HANDLER);
    return this.build();
  }

  /** A copy of the standalone build, or of another copy. As with `cp -r`, its files are all new. */
  deploy(from = `${this.app}/.next/standalone`) {
    const folder = mkdtempSync(`${this.home}/deployed-`);
    cpSync(from, folder, { recursive: true, filter: (path) => path !== `${from}/node_modules` });
    symlinkSync(`${this.app}/.next/standalone/node_modules`, `${folder}/node_modules`);
    return folder;
  }

  serve(folder, env) {
    return new NextServer(folder, { ...this.env, ...env }, ['server.js']);
  }
}
