import { readFileSync } from 'node:fs';
import { stamp } from './stamp';

/** Stands for a CMS. Edit content.json while the server runs, and revalidate. `null` there means not published. */
export function read(name: string): string | undefined {
  const file = process.env.CONTENT ?? 'content.json';
  const { [name]: text = 'Nothing yet.' } = JSON.parse(readFileSync(/* turbopackIgnore: true */ file, 'utf8'));
  return text === null ? undefined : `${text} ${stamp()}`;
}
