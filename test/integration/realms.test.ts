import { expect, inject, test } from 'vitest';
import { ROOT } from '../support/data.js';
import { runJest } from '../support/programs.js';

const { app } = inject('packed') ?? {};

test.runIf(app).each(['node', 'jsdom'])("in Jest's %s environment, what Node makes can be stored", (environment) => {
  // Only so that Jest finds sharp.
  const flags = [`--modulePaths=${ROOT}node_modules`];
  expect(runJest(app, environment, 'realms.spec.cjs', { flags })).toBeGreaterThan(0);
});
