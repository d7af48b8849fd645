// Compiles the pixel filter and embeds it in a module. With --check, fails if that module is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import asc from 'assemblyscript/asc';

const SOURCE = 'tiers/codec/assembly/pixels.ts';
const TARGET = 'tiers/codec/filters/pixels-wasm.ts';

let binary: Uint8Array = new Uint8Array();
const flags = '-O3 --enable simd --runtime stub --noAssert --initialMemory 15 --maximumMemory 15 --outFile pixels.wasm';
const { error, stderr } = await asc.main([SOURCE, ...flags.split(' ')], {
  writeFile(_name: string, contents: Uint8Array | string): void {
    if (typeof contents !== 'string') binary = contents;
  },
});
if (error) throw new Error(stderr.toString());

const text = `// Generated from ${SOURCE} by \`npm run build:wasm\`.
export const PIXELS_WASM: string =
  '${Buffer.from(binary).toString('base64')}';
`;
if (!process.argv.includes('--check')) writeFileSync(TARGET, text);
else if (readFileSync(TARGET, 'utf8') !== text) throw new Error(`${TARGET} is out of date: run npm run build:wasm`);
