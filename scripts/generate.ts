// Makes the two modules that hold other code as text, so that no bundler can lose it: the SIMD kernel and the disk's thread.
// The build and the tests call this themselves.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const ASSEMBLY = 'tiers/codec/assembly';
// Warning 112 is about vectors in exports, which here pass only between source files.
const FLAGS = '-O3 --enable simd --runtime stub --noAssert --disableWarning 112'.split(' ');

/** It takes seconds, so the result is kept by a hash of all that goes into it. */
function compileKernel(): string {
  const names = readdirSync(ASSEMBLY, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'));
  const inputs = [...names.map((name) => `${ASSEMBLY}/${name}`), 'tiers/codec/format/limits.ts', 'package.json'];
  const hash = createHash('sha256').update(FLAGS.join());
  for (const path of inputs.sort()) hash.update(readFileSync(path));
  const binary = `node_modules/.cache/simd-${hash.digest('hex')}.wasm`;
  mkdirSync('node_modules/.cache', { recursive: true });
  const args = ['node_modules/assemblyscript/bin/asc.js', `${ASSEMBLY}/index.ts`, ...FLAGS, '--outFile', binary];
  if (!existsSync(binary)) execFileSync(process.execPath, args);
  return readFileSync(binary, 'base64');
}

function bundleDiskThread(): string {
  const options = { bundle: true, platform: 'node', target: 'es2022', minifyWhitespace: true, write: false } as const;
  return buildSync({ entryPoints: ['src/adapters/disk/worker/main.ts'], ...options }).outputFiles[0].text;
}

function embed(path: string, name: string, code: string): void {
  const text = `// Made by scripts/generate.ts. Do not edit.\nexport const ${name}: string = ${JSON.stringify(code)};\n`;
  // Another run of the tests may be reading it.
  if (!existsSync(path) || readFileSync(path, 'utf8') !== text) writeFileSync(path, text);
}

export function generate(): void {
  embed('tiers/codec/kernels/simd-code.ts', 'SIMD_CODE', compileKernel());
  embed('src/adapters/disk/worker-code.ts', 'WORKER_CODE', bundleDiskThread());
}
