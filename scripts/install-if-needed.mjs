// Lets `npm start`, `npm test` and `npm run bench` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (!existsSync('node_modules/.package-lock.json') || !existsSync('node_modules/tsx')) {
  console.log('Installing dependencies (first run only)...');
  const install = spawnSync('npm ci --include=dev --ignore-scripts --loglevel=error', {
    shell: true,
    stdio: 'inherit',
  });
  process.exit(install.status ?? 1);
}
