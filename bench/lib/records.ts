import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { kinds } from './corpus.js';

/** Keys with JSON text, as bytes: parsing them anew gives values that share nothing with the source. */
export type Texts = [key: string, json: Buffer][];

export function mdnRecords(): Texts {
  const records: Texts = [];
  const walk = (node: Record<string, unknown>, path: string): void => {
    for (const [name, child] of Object.entries(node)) {
      if (name === '__compat') records.push([path, Buffer.from(JSON.stringify(child))]);
      else if (typeof child === 'object' && child)
        walk(child as Record<string, unknown>, path ? `${path}.${name}` : name);
    }
  };
  walk(JSON.parse(readFileSync(createRequire(import.meta.url).resolve('@mdn/browser-compat-data'), 'utf8')), '');
  return records;
}

export function documents(): Texts {
  return (kinds().get('json') ?? []).map((path, i) => [`document-${i}`, readFileSync(path)]);
}

export function entryAt(texts: Texts, i: number): [string, object] {
  const [key, json] = texts[i % texts.length];
  return [[Math.floor(i / texts.length), key].join(':'), JSON.parse(json.toString())];
}
