// Compiles the SIMD kernel and embeds it in a module. With --check, fails if that module is out of date.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';

const SOURCE = 'tiers/codec/assembly/index.ts';
const TARGET = 'tiers/codec/kernels/simd-code.ts';
const BINARY = 'node_modules/.cache/simd.wasm';
// Warning 112 is about vectors in exports, which here pass only between source files.
const FLAGS = '-O3 --enable simd --runtime stub --noAssert --disableWarning 112'.split(' ');

execFileSync(process.execPath, ['node_modules/assemblyscript/bin/asc.js', SOURCE, ...FLAGS, '--outFile', BINARY]);
const text = `// Generated from ${SOURCE} by \`npm run build:wasm\`.
export const SIMD_CODE: string =
  '${readFileSync(BINARY, 'base64')}';
`;
if (!process.argv.includes('--check')) writeFileSync(TARGET, text);
else if (readFileSync(TARGET, 'utf8') !== text) throw new Error(`${TARGET} is out of date: run npm run build:wasm`);
