// The packed driver in a real Nitro server. Nitro is installed from the npm registry, so this runs only where .ci/run asks.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { install, run } from '../support/programs.js';

const FILES = {
  'nitro.config.ts': `export default {
    compatibilityDate: '2025-01-01',
    storage: { cache: { driver: 'coldpack/unstorage', maxBytes: '8MiB', hotRatio: 0 } },
  };`,
  'plugins/files.ts': `import { TieredCache } from 'coldpack';
    import coldpack from 'coldpack/unstorage';
    export default defineNitroPlugin(() => {
      useStorage().mount('files', coldpack({ cache: new TieredCache({ maxBytes: '8MiB' }) }));
    });`,
  'routes/page.ts': `let renders = 0;
    export default defineCachedEventHandler(() => 'render ' + ++renders, { maxAge: 600, swr: false });`,
  'routes/cache.get.ts': `export default defineEventHandler(() => {
    const cache = useStorage().getMount('cache').driver.getInstance();
    return [...cache.keys()].map((key) => cache.info(key));
  });`,
  'routes/cache.delete.ts': `export default defineEventHandler(() => useStorage('cache').clear());`,
  'routes/file.put.ts': `export default defineEventHandler((event) =>
    useStorage('files').setItemRaw('file', getRequestWebStream(event)));`,
  'routes/file.get.ts': `export default defineEventHandler(() => useStorage('files').getItemRaw('file'));`,
};

const { home, tarball } = inject('packed') ?? {};

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

describe.runIf(tarball)('a Nitro server', () => {
  let server;
  let ask;

  beforeAll(async () => {
    const folder = install(`${home}/nitro`, tarball, 'nitropack@2.14', '--ignore-scripts');
    for (const [name, text] of Object.entries(FILES)) {
      mkdirSync(dirname(`${folder}/${name}`), { recursive: true });
      writeFileSync(`${folder}/${name}`, text);
    }
    run(folder, `${folder}/node_modules/.bin/nitro`, 'build', '--preset', 'node-server');
    // As it is deployed: with only the files that the build has traced.
    renameSync(`${folder}/.output`, `${home}/deployed`);
    rmSync(folder, { recursive: true });

    const port = await freePort();
    const env = { ...process.env, NITRO_HOST: '127.0.0.1', NITRO_PORT: `${port}` };
    server = spawn(process.execPath, [`${home}/deployed/server/index.mjs`], {
      env,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const [said] = await Promise.race([once(server.stdout, 'data'), once(server, 'exit')]);
    expect(`${said}`).toContain('Listening');
    ask = (path, method, body) => fetch(`http://127.0.0.1:${port}${path}`, { method, body });
  }, 900_000);

  afterAll(() => server?.kill('SIGKILL'));

  test('serves a cached route from the cold tier, with its maxAge, until the mount is cleared', async () => {
    const page = async () => (await ask('/page')).text();
    const start = Date.now();
    expect([await page(), await page()]).toEqual(['render 1', 'render 1']);
    const entries = await (await ask('/cache')).json();
    expect(entries).toMatchObject([{ tier: 'cold' }]);
    expect(entries[0].expiresAt - 600_000).toSatisfy((written) => written >= start && written <= Date.now());
    await ask('/cache', 'DELETE');
    expect(await page()).toBe('render 2');
  });

  test('stores an upload from its stream in a mount that a plugin made, and gives back its bytes', async () => {
    const file = Buffer.from(Array.from({ length: 300_000 }, (_, i) => i % 251));
    expect((await ask('/file', 'PUT', file)).ok).toBe(true);
    expect(file.equals(Buffer.from(await (await ask('/file')).arrayBuffer()))).toBe(true);
  });
});
