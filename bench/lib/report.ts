export interface Report {
  /** Markdown. */
  text: string;
}

export function table(head: string[], rows: (string | number)[][]): string {
  const cells = [head, ...rows].map((row) => row.map((cell) => (typeof cell === 'number' ? figure(cell) : cell)));
  const widths = head.map((_, column) => Math.max(3, ...cells.map((row) => row[column].length)));
  const [first, ...rest] = cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column])));
  return [first, widths.map((width) => '-'.repeat(width)), ...rest].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

/** Three significant digits, or a whole number. */
export function figure(value: number): string {
  return Math.abs(value) >= 100 || Number.isInteger(value)
    ? Math.round(value).toLocaleString('en-US')
    : value.toPrecision(3);
}

export function times(ratio: number): string {
  return `${ratio.toFixed(2)}x`;
}

export function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}
