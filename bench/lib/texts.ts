// Kinds of data that are made from MDN's records.
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import type { Sample } from './corpus.js';
import { mdnRecords } from './records.js';

type Statement = { version_added: string | false };
type Compat = { description?: string; support: Record<string, Statement | Statement[]> };

/** A row for each feature and browser. */
function rows(): { feature: string; browser: string; since: number; title: string }[] {
  return mdnRecords().flatMap(([feature, json]) => {
    const { description = feature, support }: Compat = JSON.parse(json.toString());
    return Object.entries(support).map(([browser, statements]) => {
      const since = Number.parseFloat(`${[statements].flat()[0].version_added}`) || 0;
      return { feature, browser, since, title: description };
    });
  });
}

function slices<T>(all: T[], count: number, lengthOf: (i: number) => number): T[][] {
  return Array.from({ length: count }, (_, i) => all.slice(Math.floor((i * all.length) / count)).slice(0, lengthOf(i)));
}

export const TEXTS: Record<string, () => Sample[]> = {
  'Arrow tables': () =>
    slices(rows(), 12, (i) => 2000 * (i + 1)).map((some) => {
      const table = tableFromArrays({
        id: Int32Array.from(some.keys()),
        feature: some.map(({ feature }) => feature),
        browser: some.map(({ browser }) => browser),
        since: Float64Array.from(some, ({ since }) => since),
        titleLength: Uint16Array.from(some, ({ title }) => title.length),
      });
      const value = tableToIPC(table);
      return { value, bytes: value.length };
    }),
  // As Next.js keeps a page: its HTML, and much the same text twice more, for navigation in the browser.
  pages: () =>
    slices(rows(), 200, (i) => 60 + (i % 60)).map((some) => {
      const cells = some.map(({ title, browser, since }) => `${browser} has had ${title} since ${since}`);
      const html = `<!doctype html><ul>${cells.map((cell) => `<li class="row">${cell}</li>`).join('')}</ul>`;
      const tree = JSON.stringify(cells.map((children) => ['$', 'li', null, { children }]));
      const [data, segment] = [Buffer.from(`0:${tree}`), Buffer.from(`1:{"page":${tree}}`)];
      const value = { html, data, segments: new Map([['/page', segment]]) };
      return { value, bytes: html.length + data.length + segment.length };
    }),
};
