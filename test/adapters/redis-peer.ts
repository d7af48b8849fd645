// A second process with a cache of its own, which runs the calls that it is sent.
import { TieredCache } from 'coldpack';
import { redisTier } from 'coldpack/redis';
import { Redis } from 'ioredis';

const client = new Redis(Number(process.argv[2]), '127.0.0.1');
const shared = redisTier(client, { prefix: 'coldpack:', timeout: 5000 });
const cache = new TieredCache({ maxBytes: '8MiB', shared, onError: ({ message }) => console.log(message) });

process.on('message', async ([method, ...args]) => {
  if (method === 'deleteAndExit') process.exit(Number(cache.delete(args[0])));
  const result = await cache[method](...args);
  const [{ status }] = await Promise.allSettled([cache.flush()]);
  process.send({ result, isFlushed: status === 'fulfilled' });
});
process.on('disconnect', () => shared.close().then(() => client.quit()));
