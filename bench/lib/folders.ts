import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { sum } from './measure.js';

function filesIn(folder: string): string[] {
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : [];
  return entries.map((name) => join(folder, name)).filter((path) => statSync(path).isFile());
}

export function folderBytes(folder: string): number {
  return sum(filesIn(folder).map((path) => 512 * statSync(path).blocks));
}

/** Has the kernel write this folder's files out and forget them. False without GNU dd. */
export function dropFromPageCache(folder: string): boolean {
  const drop = ['oflag=nocache', 'conv=notrunc,fdatasync', 'count=0'];
  return filesIn(folder).every((path) => spawnSync('dd', [`of=${path}`, ...drop]).status === 0);
}
