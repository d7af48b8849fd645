import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { MiB, ROOT } from '../support/data.js';

const EFFORT = Number(process.env.COLDPACK_EFFORT ?? 1);

// In a process of its own, so that a hang or a runaway heap can be stopped.
test.each([
  ['blob', 30000],
  ['dump', 3000],
  ['stream', 20000],
])(
  'mutated, cut and oversized input to the %s reader gives a clear error, in bounded time and memory',
  { timeout: 0 },
  (target, count) => {
    const flags = ['--max-old-space-size=256', '--disallow-code-generation-from-strings', '--import', 'tsx'];
    const { status, stdout, stderr } = spawnSync(
      process.execPath,
      [...flags, 'test/proof/fuzz.ts', target, `${count * EFFORT}`],
      {
        cwd: ROOT,
        encoding: 'utf8',
        timeout: 120_000 * EFFORT,
      },
    );
    expect(status, stderr).toBe(0);
    const { inputs, refused, peakGrowth } = JSON.parse(stdout);
    console.log(`${inputs} ${target}s fuzzed, ${refused} refused`);
    // Some must get past the checksums, or the parsers behind them were never reached.
    expect(refused).toBeGreaterThan(inputs / 3);
    expect(refused).toBeLessThan(inputs * 0.98);
    expect(peakGrowth).toBeLessThan(300 * MiB);
  },
);
