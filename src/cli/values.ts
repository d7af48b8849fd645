// Turns files into the values that a program would cache.
import { createReadStream, readdirSync, readFileSync, realpathSync, type Stats, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type sharp from 'sharp';

export type Kind = 'JSON' | 'images' | 'undecoded images' | 'other files';

/** `place` is the file, and the line if there is one. `read` throws if it is not what the file's name says. */
export interface Found {
  kind: Kind;
  place: string;
  read(): unknown;
}

const NEWLINE = 10;
const IMAGE = /^\.(png|jpe?g|webp|gif|avif|tiff?)$/;
const utf8 = new TextDecoder('utf-8', { fatal: true });

export function statOf(path: string): Stats {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw new Error(`${path} does not exist`);
  return stats;
}

/** From the project in the current folder, or else from the one that has coldpack. */
function findSharp(): typeof sharp | undefined {
  const require = createRequire(import.meta.url);
  try {
    return require(require.resolve('sharp', { paths: [resolve(), fileURLToPath(new URL('.', import.meta.url))] }));
  } catch {
    return undefined;
  }
}

/** A folder is entered once, however many links lead to it. Its names that start with a dot are left out. */
function* filesIn(path: string, seen: Set<string>): Generator<string> {
  if (!statOf(path).isDirectory()) return yield path;
  if (seen.has(realpathSync(path))) return;
  seen.add(realpathSync(path));
  for (const name of readdirSync(path).sort()) {
    const stats = name.startsWith('.') ? undefined : statSync(join(path, name), { throwIfNoEntry: false });
    if (stats?.isFile() || stats?.isDirectory()) yield* filesIn(join(path, name), seen);
  }
}

/** Not by `readline`, which also ends a line at U+2028, as a JSON string may hold. */
async function* linesOf(file: string): AsyncGenerator<Buffer> {
  const pieces: Buffer[] = [];
  for await (let chunk of createReadStream(file)) {
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
      yield Buffer.concat([...pieces.splice(0), chunk.subarray(0, end)]);
      chunk = chunk.subarray(end + 1);
    }
    pieces.push(chunk);
  }
  yield Buffer.concat(pieces);
}

export async function* valuesIn(paths: string[]): AsyncGenerator<Found> {
  const seen = new Set<string>();
  let decoder: typeof sharp | false | undefined;
  // A mistyped path should not wait for a long run to end.
  for (const path of paths) statOf(path);
  for (const path of paths) {
    for (const place of filesIn(path, seen)) {
      const extension = extname(place).toLowerCase();
      if (IMAGE.test(extension)) decoder ??= findSharp() ?? false;
      const decode = IMAGE.test(extension) && decoder;
      if (extension === '.ndjson' || extension === '.jsonl') {
        let number = 0;
        for await (const line of linesOf(place)) {
          number++;
          if (line.toString().trim())
            yield { kind: 'JSON', place: `${place}, line ${number}`, read: () => JSON.parse(utf8.decode(line)) };
        }
      } else if (extension === '.json') {
        yield { kind: 'JSON', place, read: () => JSON.parse(utf8.decode(readFileSync(place))) };
      } else if (decode) {
        const read = async (): Promise<unknown> => {
          const { data, info } = await decode(readFileSync(place)).raw().toBuffer({ resolveWithObject: true });
          return { width: info.width, height: info.height, channels: info.channels, data };
        };
        yield { kind: 'images', place, read };
      } else {
        yield {
          kind: IMAGE.test(extension) ? 'undecoded images' : 'other files',
          place,
          read: () => readFileSync(place),
        };
      }
    }
  }
}
