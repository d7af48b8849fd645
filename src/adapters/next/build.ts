// What the handler reads and writes in the folder of a build. Any file may be missing, and the folder read-only.
import { createHash, randomUUID } from 'node:crypto';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';

function attempt<T>(job: () => T): T | undefined {
  try {
    return job();
  } catch {
    return undefined;
  }
}

/** With a `deploymentId`, all builds have one BUILD_ID, so the configuration counts too. `next dev` has neither file. */
export function identify(serverDistDir: string): string {
  const read = (name: string): string | undefined => attempt(() => readFileSync(`${serverDistDir}/../${name}`, 'utf8'));
  const identity = `${read('BUILD_ID') ?? randomUUID()} ${read('required-server-files.json')}`;
  return createHash('sha256').update(identity).digest('base64url').slice(0, 12);
}

export function load<T>(file: string): T | undefined {
  return attempt(() => deserialize(readFileSync(file)));
}

export function save(file: string, value: unknown): void {
  attempt(() => {
    writeFileSync(`${file}.${process.pid}`, serialize(value));
    renameSync(`${file}.${process.pid}`, file);
  });
}
