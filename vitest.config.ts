import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { bindImports } from './scripts/bind-imports.js';
import { generate } from './scripts/generate.js';

generate();

const source = fileURLToPath(new URL('src', import.meta.url));

export default defineConfig({
  plugins: [bindImports],
  resolve: {
    alias: [
      { find: /^coldpack$/, replacement: `${source}/index.ts` },
      { find: /^coldpack\/(.*)$/, replacement: `${source}/adapters/$1.ts` },
    ],
  },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/pack.ts',
    maxWorkers: '100%',
    // Every core has a worker already, so the collector's own threads would only add work.
    execArgv: ['--expose-gc', '--single-threaded-gc'],
    testTimeout: 120_000,
    hookTimeout: 300_000,
  },
});
