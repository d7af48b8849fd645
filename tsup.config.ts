import { rmSync } from 'node:fs';
import { defineConfig } from 'tsup';

// Not tsup's `clean`: the two builds below run side by side, and one would delete the other's output.
rmSync('dist', { recursive: true, force: true });

const common = {
  target: 'es2022',
  splitting: false,
  removeNodeProtocol: false,
  noExternal: ['#platform'],
  external: ['coldpack'],
};

export default defineConfig([
  {
    ...common,
    entry: {
      index: 'src/index.ts',
      keyv: 'src/adapters/keyv.ts',
      prometheus: 'src/adapters/prometheus.ts',
      redis: 'src/adapters/redis.ts',
      threads: 'src/adapters/threads.ts',
      zstd: 'src/adapters/zstd.ts',
    },
    format: ['esm', 'cjs'],
    // `using` needs Symbol.dispose, which a consumer's `lib` setting may lack.
    dts: { banner: '/// <reference lib="esnext.disposable" />' },
  },
  { ...common, entry: { browser: 'src/index.ts' }, format: 'esm', platform: 'browser' },
]);
