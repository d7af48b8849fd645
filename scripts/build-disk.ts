// Bundles the disk tier's thread into a string, so that it needs no file of its own.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));

export function buildWorkerCode(): string {
  const entryPoints = ['src/adapters/disk/worker/main.ts'];
  const options = { bundle: true, platform: 'node', target: 'es2022', minifyWhitespace: true, write: false } as const;
  return buildSync({ absWorkingDir: root, entryPoints, ...options }).outputFiles[0].text;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const head = '// Made from worker/ by `npm run build:disk`. Do not edit.';
  writeFileSync(
    `${root}src/adapters/disk/worker-code.ts`,
    `${head}\nexport const WORKER_CODE: string = ${JSON.stringify(buildWorkerCode())};\n`,
  );
}
