// Vitest turns each use of an imported name into a call of a getter, which slows our inner loops.
// This reads each name once, as its module loads. That is sound because no import runs in a circle.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Plugin } from 'vitest/config';

const OWN_IMPORT = /^import (?:(\{.*\})|\* as (\w+)) from "(#platform|\.[^"]*\.js)";$/gm;

/** Whether a module has an export that can change, which must be read at each use. */
function hasVariables(importer: string, source: string): boolean {
  if (source === '#platform') return false;
  const path = resolve(dirname(importer), source);
  return /^export let /m.test(readFileSync(existsSync(path) ? path : path.replace(/js$/, 'ts'), 'utf8'));
}

export const bindImports: Plugin = {
  name: 'bind-imports',
  enforce: 'post',
  transform(code: string, path: string) {
    // Vitest moves the imports of a file that mocks a module.
    if (!path.endsWith('.ts') || code.includes('vi.mock(')) return undefined;
    const bound = code.replace(OWN_IMPORT, (line, names, namespace, source, at) => {
      if (hasVariables(path, source)) return line;
      const binding = namespace
        ? `${namespace} = { ...__module${at} }`
        : `${names.replaceAll(' as ', ': ')} = __module${at}`;
      return `import * as __module${at} from "${source}"; const ${binding};`;
    });
    // Every line keeps its number, so the source map still holds.
    return { code: bound, map: null };
  },
};
