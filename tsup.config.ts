import { rmSync } from 'node:fs';
import { defineConfig, type Options } from 'tsup';
import { generate } from './scripts/generate.js';

generate();

// Not tsup's `clean`: the builds below run side by side, and one would delete another's output.
rmSync('dist', { recursive: true, force: true });

const index = 'src/index.ts';
const unstorage = 'src/adapters/unstorage.ts';
const adapters = {
  disk: 'src/adapters/disk.ts',
  keyv: 'src/adapters/keyv.ts',
  next: 'src/adapters/next.ts',
  prometheus: 'src/adapters/prometheus.ts',
  redis: 'src/adapters/redis.ts',
  threads: 'src/adapters/threads.ts',
  undici: 'src/adapters/undici.ts',
  zstd: 'src/adapters/zstd.ts',
};

const common: Options = {
  target: 'es2022',
  splitting: false,
  removeNodeProtocol: false,
  noExternal: ['#platform'],
  // The runtime picks the build of msgpackr: its main one reads a variable that Deno must permit, and its one for
  // browsers cannot be required.
  external: ['coldpack', '#msgpackr'],
  inject: ['tiers/platform/borrowed.ts'],
};

/**
 * The main export as ES modules. A bundler drops unused files far more surely than unused statements, so each class
 * or function is an entry too, which splits off the code that it alone needs.
 */
function split(name: string, platform: Options['platform']): Options {
  const entry = {
    [name]: index,
    [`${platform}/buffer-pool`]: 'src/buffer-pool.ts',
    [`${platform}/cache`]: 'src/cache/cache.ts',
    [`${platform}/lru`]: 'src/lru.ts',
    [`${platform}/memoize`]: 'src/memoize/memoize.ts',
  };
  const esbuildOptions: Options['esbuildOptions'] = (options) => {
    options.chunkNames = `${platform}/[name]-[hash]`;
  };
  return { ...common, entry, platform, format: 'esm', splitting: true, esbuildOptions };
}

export default defineConfig([
  split('index', 'node'),
  split('browser', 'browser'),
  { ...common, entry: { ...adapters, unstorage }, format: 'esm' },
  { ...common, entry: { index, ...adapters }, format: 'cjs', shims: true },
  // `require` gives the driver itself, as it does for unstorage's own. `cjsInterop` below makes the types say so.
  { ...common, entry: { unstorage }, format: 'cjs', footer: { js: 'module.exports = module.exports.default;' } },
  { ...common, entry: { cli: 'src/cli/main.ts' }, format: 'esm' },
  // For Jest with jsdom, which requires under the browser condition.
  { ...common, entry: { browser: index }, platform: 'browser', format: 'cjs' },
  {
    entry: { index, ...adapters, unstorage },
    external: common.external,
    cjsInterop: true,
    format: ['esm', 'cjs'],
    // `using` needs Symbol.dispose, which a consumer's `lib` setting may lack. Checking is left to `npm run typecheck`.
    dts: { only: true, banner: '/// <reference lib="esnext.disposable" />', compilerOptions: { noCheck: true } },
  },
]);
