// Compiles the pixel filter and embeds it in a module. With --check, fails if that module is out of date.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';

const SOURCE = 'tiers/codec/assembly/pixels.ts';
const TARGET = 'tiers/codec/filters/pixels-wasm.ts';
const BINARY = 'node_modules/.cache/pixels.wasm';
// The memory is fixed: growing it would detach the views of it.
const FLAGS = '-O3 --enable simd --runtime stub --noAssert --initialMemory 19 --maximumMemory 19'.split(' ');

execFileSync(process.execPath, ['node_modules/assemblyscript/bin/asc.js', SOURCE, ...FLAGS, '--outFile', BINARY]);
const text = `// Generated from ${SOURCE} by \`npm run build:wasm\`.
export const PIXELS_WASM: string =
  '${readFileSync(BINARY, 'base64')}';
`;
if (!process.argv.includes('--check')) writeFileSync(TARGET, text);
else if (readFileSync(TARGET, 'utf8') !== text) throw new Error(`${TARGET} is out of date: run npm run build:wasm`);
