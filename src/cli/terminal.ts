/** Control characters, line separators, and the marks that reorder or hide text. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
/** Progress starts after a second. A terminal's line is rewritten often, and a log gets a new line seldom. */
const [QUIET_MS, TERMINAL_MS, LOG_MS] = [1000, 200, 5000];

/** Escapes what a terminal would act on, as JSON does. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (found) =>
    found.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
  );
}

export function toJson(value: unknown): string {
  return printable(JSON.stringify(value));
}

/** With at least three significant digits. */
export function figure(number: number): string {
  return number.toLocaleString('en-US', number < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

export function counted(count: number, one: string, many: string): string {
  return `${figure(count)} ${count === 1 ? one : many}`;
}

/** The first column is aligned left, and the others right. */
export function table(rows: string[][]): string {
  const widths = rows[0].map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  const pad = (cell: string, i: number): string => (i === 0 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]));
  return rows.map((row) => `${row.map(pad).join('  ')}\n`).join('');
}

/** Passes items on, and on a long run counts them on standard error. */
export async function* withProgress<T>(items: AsyncIterable<T> | Iterable<T>, noun: string): AsyncGenerator<T> {
  const { stderr } = process;
  let [count, dueAt] = [0, performance.now() + QUIET_MS];
  try {
    for await (const item of items) {
      yield item;
      count++;
      if (performance.now() < dueAt) continue;
      stderr.write(`${noun} so far: ${figure(count)}${stderr.isTTY ? '\r' : '\n'}`);
      dueAt = performance.now() + (stderr.isTTY ? TERMINAL_MS : LOG_MS);
    }
  } finally {
    if (stderr.isTTY) stderr.clearLine(0);
  }
}
