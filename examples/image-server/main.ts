import { statSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { createImageServer } from './server.js';

const [folder, port = '8080', cacheFolder = '.cache/images'] = process.argv.slice(2);
if (!folder || !statSync(folder, { throwIfNoEntry: false })?.isDirectory() || !/^\d{1,5}$/.test(port)) {
  console.error('Usage: npm run example -- FOLDER [PORT] [CACHE_FOLDER], where FOLDER holds images');
  process.exit(2);
}

const shared = diskTier(cacheFolder, { maxBytes: '4GiB' });
const onError = (error: Error): void => console.error(error.message);
const server = createImageServer(folder, new TieredCache({ maxBytes: '256MiB', shared, onError }));
server.listen(Number(port), '127.0.0.1', () => {
  console.log(`Serving ${folder} at http://127.0.0.1:${(server.address() as AddressInfo).port}/thumbnail/NAME`);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => shared.close().then(() => process.exit()));
