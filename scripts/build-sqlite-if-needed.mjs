// The install leaves better-sqlite3 unbuilt, since that can take minutes. Only a Node without SQLite of its own needs it.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';

if (!isBuiltin('node:sqlite') && !existsSync('node_modules/better-sqlite3/build/Release/better_sqlite3.node')) {
  console.log('Building better-sqlite3 (first run only)...');
  process.exit(spawnSync('npm rebuild better-sqlite3', { shell: true, stdio: 'inherit' }).status ?? 1);
}
