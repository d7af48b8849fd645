// Vitest's global setup: packs the package and installs it, once for all the tests that use it as a user would.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { ROOT } from './data.js';
import { install, run } from './programs.js';

export default function pack(project) {
  if (!process.env.COLDPACK_TEST_PACKAGE) return;
  const home = mkdtempSync(`${tmpdir()}/coldpack-`);
  // Packing builds first, unless the caller says that dist/ is up to date.
  const isBuilt = process.env.COLDPACK_TEST_PACKAGE === 'built';
  run(ROOT, 'npm', 'pack', `--ignore-scripts=${isBuilt}`, '--pack-destination', home);
  const tarball = `${home}/${readdirSync(home)[0]}`;
  // The old TypeScript is no dev dependency, because npm may then link its tsc in place of ours.
  const app = install(`${home}/app`, tarball, 'prom-client@15', 'typescript@5.2');
  project.provide('packed', { home, tarball, app });
  return () => rmSync(home, { recursive: true });
}
