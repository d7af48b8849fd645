import { statSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { TieredCache } from 'coldpack';
import { createImageServer } from './server.js';

const [folder, port = '8080'] = process.argv.slice(2);
if (!folder || !statSync(folder, { throwIfNoEntry: false })?.isDirectory() || !/^\d{1,5}$/.test(port)) {
  console.error('Usage: npm run example -- FOLDER [PORT], where FOLDER holds images');
  process.exit(2);
}

const server = createImageServer(folder, new TieredCache({ maxBytes: '256MiB' }));
server.listen(Number(port), '127.0.0.1', () => {
  console.log(`Serving ${folder} at http://127.0.0.1:${(server.address() as AddressInfo).port}/thumbnail/NAME`);
});
