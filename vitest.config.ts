import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { plantBug } from './scripts/bugs.js';
import { generate } from './scripts/generate.js';

generate();

const source = fileURLToPath(new URL('src', import.meta.url));

export default defineConfig({
  plugins: [plantBug(process.env.COLDPACK_BUG)],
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
    execArgv: ['--expose-gc'],
    testTimeout: 120_000,
    hookTimeout: 300_000,
  },
});
