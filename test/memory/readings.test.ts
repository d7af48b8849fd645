// How the limits of the container and of V8 are read.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findContainer } from '../../tiers/platform/cgroup.js';
import { MiB, ROOT } from '../support/data.js';
import { run } from '../support/programs.js';

function containerWith(files) {
  const root = mkdtempSync(join(tmpdir(), 'coldpack-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const container = findContainer(10_000, root);
  return container && { limit: container.limit, used: container.used() };
}

test.each([
  ['a limit on a parent alone', 'max', '500', { limit: 500, used: 330 }],
  ['a lower limit on a parent', '900', '500', { limit: 500, used: 330 }],
  ['a lower limit of its own', '400', '500', { limit: 400, used: 110 }],
  ['no limit', 'max', 'max', undefined],
  ["a limit above the machine's memory", '20000', 'max', undefined],
])('cgroups of version 2, with %s', (_case, own, parent, expected) => {
  const files = {
    'proc/self/cgroup': '0::/pod/app\n',
    'sys/fs/cgroup/pod/memory.max': `${parent}\n`,
    'sys/fs/cgroup/pod/memory.stat': 'anon 300\nfile 5000\nshmem 30\nanon_thp 7\n',
    'sys/fs/cgroup/pod/app/memory.max': `${own}\n`,
    'sys/fs/cgroup/pod/app/memory.stat': 'anon 100\nfile 5000\nshmem 10\n',
  };
  expect(containerWith(files)).toEqual(expected);
});

test('cgroups of version 1, where the container sees its own as the top folder', () => {
  const files = {
    'proc/self/cgroup': '5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n0::/\n',
    'sys/fs/cgroup/memory/memory.stat': 'rss 1\nhierarchical_memory_limit 700\ntotal_rss 200\ntotal_shmem 20\n',
  };
  expect(containerWith(files)).toEqual({ limit: 700, used: 220 });
});

test('a system with no cgroups has no container', () => {
  expect(containerWith({})).toBeUndefined();
});

test.each([
  ['as arguments', ['--max-old-space-size=96', '--max-semi-space-size=64'], ''],
  ['in NODE_OPTIONS', [], '--max_old_space_size=96 --max-semi-space-size=64'],
])('with a large young generation %s, many strings do not fill the heap', (_where, flags, NODE_OPTIONS) => {
  const input = `
    import { TieredCache } from './src/index.ts';
    import { platform } from './tiers/platform/node.ts';
    const cache = new TieredCache({ maxBytes: '1GiB' });
    for (let i = 0; i < 4000; i++) cache.set(i, Buffer.alloc(50_000, 'text ' + i).toString());
    for (let i = 0; i < 4000; i++) cache.get(i);
    console.log(JSON.stringify([cache.size, platform.heap().limit]));`;
  const args = [...flags, '--import', 'tsx', '--input-type=module'];
  const output = execFileSync(process.execPath, args, { input, env: { ...process.env, NODE_OPTIONS } });
  expect(JSON.parse(output)).toEqual([4000, 96 * MiB]);
});

test('under a low ceiling, the young generation stays at the size that Node 20 gives it', () => {
  const program = `
    import v8 from 'node:v8';
    import { TieredCache } from './src/index.ts';
    const [cache, alive] = [new TieredCache({ maxRss: '400MiB' }), []];
    for (let i = 0; i < 100_000; i++) cache.set(i % 100, i, (alive[i % 5000] = Array(200).fill(i)) && undefined);
    console.log(v8.getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').space_size);`;
  const size = Number(run(ROOT, process.execPath, '--import=tsx', '--input-type=module', '-e', program));
  expect(size).toBeLessThanOrEqual(33 * MiB);
});

const [SHRINK, GROW] = ['--optimize-for-size,--no-optimize-for-size', '--heap-growing-percent='];
const GIVEN = ['--heap-growing-percent=30', '--optimize_for_size', '--allocation-site-pretenuring'];

test.each([
  [
    'are known to V8, and all but one are put back',
    [],
    `--no-allocation-site-pretenuring,${SHRINK},${GROW}200,${GROW}0`,
  ],
  ['are left alone if the host has given them', GIVEN, ''],
])('the flags that steer full collections %s', (_case, flags, expected) => {
  const program = `
    import v8 from 'node:v8';
    import { platform } from './tiers/platform/node.ts';
    const [set, calls] = [v8.setFlagsFromString, []];
    v8.setFlagsFromString = (flag) => calls.push(flag) && set(flag);
    platform.startYoung();
    platform.startYoung();
    platform.shrinkingHeap(() => {});
    platform.allowGrowth(2);
    platform.allowGrowth(2.01);
    setTimeout(() => process.stdout.write(calls.join()), 1100);`;
  const { stdout, stderr } = spawnSync(process.execPath, [...flags, '--import=tsx', '--input-type=module'], {
    input: program,
    encoding: 'utf8',
  });
  expect(stdout).toBe(expected);
  expect(stderr).not.toMatch(/flag/);
});
