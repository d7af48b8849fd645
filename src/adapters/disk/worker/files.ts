import { chownSync, statSync, unlinkSync } from 'node:fs';
import { dirname } from 'node:path';

export const statOf = (path: string): { ino: number; size: number } | undefined =>
  statSync(path, { throwIfNoEntry: false });

export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
}

/** When running as root, gives a new file to the owner of its folder, who could not use it otherwise. */
export function handOver(path: string): void {
  if (process.geteuid?.() !== 0) return;
  const { uid, gid } = statSync(dirname(path));
  if (uid !== 0) chownSync(path, uid, gid);
}
