import { figure } from './report.js';

const COLOUR = '#0072b2';

function text(x: number, y: number, content: string, attributes: string = ''): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${content}</text>`;
}

function svg(width: number, height: number, title: string, body: string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="13" fill="#222">`,
    `<title>${title}</title><rect width="${width}" height="${height}" fill="#fff"/>`,
    text(16, 26, title, 'font-size="15" font-weight="bold"'),
    ...body,
    '</svg>\n',
  ].join('\n');
}

/** Horizontal bars, with lru-cache's in grey and an optional dashed line at `mark`. */
export function barChart(title: string, bars: [label: string, value: number][], mark?: number): string {
  const [left, span, top, pitch] = [290, 400, 46, 28];
  const scale = span / Math.max(mark ?? 0, ...bars.map(([, value]) => value));
  const bottom = top + bars.length * pitch;
  const body = bars.flatMap(([label, value], i) => {
    const y = top + i * pitch;
    const colour = label.includes('lru-cache') ? '#999' : COLOUR;
    return [
      text(left - 8, y + 15, label, 'text-anchor="end"'),
      `<rect x="${left}" y="${y}" width="${Math.max(0, value * scale).toFixed(1)}" height="20" fill="${colour}"/>`,
      text(left + Math.max(value, mark ?? 0) * scale + 6, y + 15, figure(value)),
    ];
  });
  if (mark)
    body.push(
      `<path d="M${(left + mark * scale).toFixed(1)} ${top - 6}V${bottom}" stroke="#222" stroke-dasharray="4 3"/>`,
    );
  return svg(760, bottom + 10, title, body);
}
