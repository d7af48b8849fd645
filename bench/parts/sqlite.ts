// Small records on the disk tier, beside JSON text in a bare table of better-sqlite3.
import { createRequire } from 'node:module';
import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { inFolder } from '../lib/folders.js';
import { passTurn, takingTurns } from '../lib/isolate.js';
import { time, turn } from '../lib/measure.js';
import { random } from '../lib/random.js';
import { entryAt, mdnRecords } from '../lib/records.js';
import { type Report, table, times } from '../lib/report.js';

const [RECORDS, CLIENTS, TURNS] = [100_000, 32, 10];

interface Store {
  set(key: string, value: unknown): unknown;
  get(key: string): unknown;
  flush(): unknown;
  close(): unknown;
}

const STORES = {
  coldpack(folder: string): Store {
    const shared = diskTier(folder, { maxBytes: '4GiB' });
    const cache = new TieredCache<string>({ maxBytes: '4MiB', shared, onError: console.error });
    return {
      set: (key, value) => cache.setAsync(key, value),
      get: (key) => cache.fetch(key),
      flush: () => cache.flush(),
      close: () => shared.close(),
    };
  },
  'better-sqlite3'(folder: string): Store {
    const database = createRequire(import.meta.url)('better-sqlite3')(`${folder}/bare.sqlite`);
    database.exec('PRAGMA journal_mode = WAL; CREATE TABLE cache (key TEXT PRIMARY KEY, value TEXT)');
    const insert = database.prepare('INSERT OR REPLACE INTO cache VALUES (?, ?)');
    const select = database.prepare('SELECT value FROM cache WHERE key = ?').pluck();
    return {
      set: (key, value) => insert.run(key, JSON.stringify(value)),
      get: (key) => JSON.parse(select.get(key)),
      flush() {},
      close: () => database.close(),
    };
  },
};

/** Records a second: written by one client, and then read at random by many. */
export async function useStore(name: keyof typeof STORES, folder: string): Promise<[writes: number, reads: number]> {
  const [records, next, store] = [mdnRecords(), random(1), STORES[name](folder)];
  async function rate(clients: number, call: (i: number) => unknown): Promise<number> {
    let [ms, done] = [0, 0];
    for (let end = RECORDS / TURNS; end <= RECORDS; end += RECORDS / TURNS) {
      const client = async (): Promise<void> => {
        while (done < end) {
          const i = done++;
          if ((await call(i)) === undefined) throw new Error(`${name} has missed`);
          // A server's event loop turns between requests.
          if (i % 64 === 0) await turn();
        }
      };
      await passTurn();
      ms += await time(() => Promise.all(Array.from({ length: clients }, client)).then(store.flush));
    }
    return (1000 * RECORDS) / ms;
  }
  const values = records.map((_, i) => entryAt(records, i)[1]);
  const writes = await rate(1, (i) => store.set(`record/${i}`, values[i % values.length]));
  const reads = await rate(CLIENTS, () => store.get(`record/${Math.floor(next() * RECORDS)}`));
  await store.close();
  return [writes, reads];
}

export async function run(): Promise<Report> {
  const [own, peer] = await inFolder((folder) =>
    takingTurns(import.meta.url, useStore, [
      ['coldpack', folder],
      ['better-sqlite3', folder],
    ]),
  );
  const rows = ['writes', `reads, ${CLIENTS} clients`].map((name, i) => [
    name,
    own[i],
    peer[i],
    times(own[i] / peer[i]),
  ]);
  return { text: table(['a second', 'coldpack', 'better-sqlite3', 'speed'], rows) };
}
