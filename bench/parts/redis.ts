import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import KeyvGzip from '@keyv/compress-gzip';
import KeyvRedis from '@keyv/redis';
import { TieredCache } from 'coldpack';
import { redisTier } from 'coldpack/redis';
import { Redis } from 'ioredis';
import { Keyv } from 'keyv';
import { readPhotos } from '../lib/corpus.js';
import { isolated } from '../lib/isolate.js';
import { best, sum } from '../lib/measure.js';
import { RedisServer } from '../lib/redis-server.js';
import { type Report, table, times } from '../lib/report.js';

interface Remote {
  set(key: string, value: unknown): Promise<unknown>;
  get(key: string): Promise<unknown>;
  /** Drops whatever is held in this process. */
  forget?(): void;
}

/** Keyv's gzip, giving Buffers: Keyv stores those as base64, but spells a plain Uint8Array out number by number. */
class BinaryGzip extends KeyvGzip {
  override async compress(value: Buffer): Promise<Buffer> {
    return Buffer.from(await super.compress(value));
  }
}

const CONTENDERS: Record<string, (port: number) => Remote> = {
  'Keyv, Redis store, gzip': (port) =>
    new Keyv({ store: new KeyvRedis(`redis://127.0.0.1:${port}`), compression: new BinaryGzip({ to: undefined }) }),
  'Keyv, Redis store': (port) => new Keyv({ store: new KeyvRedis(`redis://127.0.0.1:${port}`) }),
  coldpack(port) {
    const cache = new TieredCache({
      maxBytes: '256MiB',
      shared: redisTier(new Redis(port, '127.0.0.1'), { prefix: 'bench:' }),
    });
    return {
      set: (key, value) => cache.setAsync(key, value).then(() => cache.flush()),
      get: (key) => cache.fetch(key),
      forget: () => cache.clear({ local: true }),
    };
  },
};

/** Bytes in Redis, and milliseconds to write and to read, for each photo. */
export async function measureRemote(contender: string, port: number): Promise<number[]> {
  // Bare pixels, since Keyv's gzip takes only text or bytes.
  const photos = (await readPhotos()).map(({ data }) => Buffer.from(data));
  const admin = new Redis(port, '127.0.0.1');
  await admin.flushall();
  const remote = CONTENDERS[contender](port);
  const write = await best(2, async () => {
    for (const [i, photo] of photos.entries()) await remote.set(`${i}`, photo);
  });
  const bytes = sum(await Promise.all((await admin.keys('*')).map((key) => admin.strlen(key))));
  const values: unknown[] = [];
  const readAll = async (): Promise<void> => {
    for (const i of photos.keys()) values[i] = await remote.get(`${i}`);
  };
  const read = await best(3, readAll, remote.forget);
  assert(
    photos.every((photo, i) => photo.equals(values[i] as Uint8Array)),
    'wrong pixels',
  );
  return [bytes, write, read].map((total) => total / photos.length);
}

export async function run(): Promise<Report> {
  if (spawnSync('redis-server', ['--version']).error) return { text: 'Skipped: redis-server is not on PATH.' };
  const server = await new RedisServer().start();
  try {
    const rows: (string | number)[][] = [];
    let peer: number[] | undefined;
    for (const name of Object.keys(CONTENDERS)) {
      const [bytes, write, read] = await isolated(import.meta.url, measureRemote, name, server.port);
      peer ??= [bytes, read];
      rows.push([name, bytes / 1000, times(bytes / peer[0]), write, read, times(read / peer[1])]);
    }
    return {
      text: table(
        ['store', 'kB a photo', 'of Keyv with gzip', 'write, ms', 'remote hit, ms', 'of Keyv with gzip'],
        rows,
      ),
    };
  } finally {
    await server.stop();
  }
}
