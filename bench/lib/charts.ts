import { figure } from './report.js';

/** Okabe and Ito's colours, which people with colour blindness can tell apart. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00'];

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

/** Horizontal bars, with coldpack's in colour and an optional dashed line at `mark`. */
export function barChart(title: string, bars: [label: string, value: number][], mark?: number): string {
  const [left, span, top, pitch] = [290, 400, 46, 28];
  const scale = span / Math.max(mark ?? 0, ...bars.map(([, value]) => value));
  const bottom = top + bars.length * pitch;
  const body = bars.flatMap(([label, value], i) => {
    const y = top + i * pitch;
    const colour = label.includes('coldpack') ? COLOURS[0] : '#999';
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

export interface Panel {
  title: string;
  /** One value for each x, by series. */
  series: Record<string, number[]>;
}

function panel({ title, series }: Panel, xs: string[], xTitle: string, left: number): string[] {
  const [top, width, height] = [70, 230, 200];
  const most = Math.max(...Object.values(series).flat());
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = power * ([1, 2, 5].find((factor) => factor * power * 5 >= most) ?? 10);
  const ceiling = Math.ceil(most / step) * step;
  const x = (i: number): number => left + 10 + (i * (width - 20)) / Math.max(1, xs.length - 1);
  const y = (value: number): number => top + height * (1 - Math.max(0, value) / ceiling);
  const body = [
    text(left, top - 14, title, 'font-weight="bold"'),
    text(left + width / 2, top + height + 38, xTitle, 'text-anchor="middle"'),
  ];
  for (let tick = 0; tick <= ceiling * 1.001; tick += step) {
    body.push(
      `<path d="M${left} ${y(tick).toFixed(1)}h${width}" stroke="#ddd"/>`,
      text(left - 6, y(tick) + 4, `${+tick.toPrecision(3)}`, 'text-anchor="end"'),
    );
  }
  body.push(...xs.map((label, i) => text(x(i), top + height + 18, label, 'text-anchor="middle"')));
  for (const [n, values] of Object.values(series).entries()) {
    const points = values.map((value, i) => [x(i).toFixed(1), y(value).toFixed(1)]);
    body.push(`<polyline points="${points.join(' ')}" fill="none" stroke="${COLOURS[n]}" stroke-width="2"/>`);
    body.push(...points.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3" fill="${COLOURS[n]}"/>`));
  }
  return body;
}

/** Line charts side by side, over the same xs and with one legend. */
export function lineChart(title: string, xs: string[], xTitle: string, panels: Panel[]): string {
  const body = panels.flatMap((each, i) => panel(each, xs, xTitle, 56 + i * 296));
  for (const [n, name] of Object.keys(panels[0].series).entries()) {
    const [x, y] = [56 + (n % 3) * 296, 336 + Math.floor(n / 3) * 22];
    body.push(`<rect x="${x}" y="${y - 10}" width="12" height="12" fill="${COLOURS[n]}"/>`, text(x + 18, y, name));
  }
  return svg(16 + panels.length * 296, 374, title, body);
}
