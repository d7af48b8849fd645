// The memory limit of a Linux container, and what counts against it. Both versions of cgroups keep them in files.
import { readFileSync } from 'node:fs';
import type { Container } from './platform.js';

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

/** `NaN` if it is not there. */
function statOf(stats: string, name: string): number {
  return Number(new RegExp(`^${name} (\\d+)`, 'm').exec(stats)?.[1]);
}

/** Of the process's cgroup and its parents, the one with the lowest limit. Of equals the outermost, which holds the most. */
export function findContainer(machineBytes: number, root: string = ''): Container | undefined {
  const groups = read(`${root}/proc/self/cgroup`);
  const first = /^\d+:(?:\w+,)*memory(?:,\w+)*:(.*)/m.exec(groups)?.[1];
  const names = (first ?? /^0::(.*)/m.exec(groups)?.[1] ?? '').split('/').filter(Boolean);
  let lowest: Container | undefined;
  // A container may see its own cgroup as the top folder, and then none of the folders that its path names.
  for (let depth = 0; depth <= names.length; depth++) {
    const folder = [`${root}/sys/fs/cgroup${first ? '/memory' : ''}`, ...names.slice(0, depth)].join('/');
    const stats = (): string => read(`${folder}/memory.stat`);
    const limit = first
      ? statOf(stats(), 'hierarchical_memory_limit')
      : Number.parseInt(read(`${folder}/memory.max`), 10);
    if (!(limit < (lowest?.limit ?? machineBytes))) continue;
    // The kernel can drop the pages of files, so they do not count.
    const counted = first ? ['total_rss', 'total_shmem'] : ['anon', 'shmem'];
    const used = (): number => {
      const text = stats();
      return counted.reduce((sum, name) => sum + (statOf(text, name) || 0), 0);
    };
    lowest = { limit, used };
  }
  return lowest;
}
