// The recipe of docs/monitoring.md, with OpenTelemetry's own SDK.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { TieredCache } from 'coldpack';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/data.js';

test('each fetch is a span, with its key, its source and its error', async () => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  const folder = mkdtempSync(`${ROOT}.samples-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [, recipe] = /### OpenTelemetry.*?```ts\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/monitoring.md`, 'utf8'));
  writeFileSync(`${folder}/recipe.ts`, recipe);
  await import(`${folder}/recipe.ts`);

  const cache = new TieredCache({ maxBytes: '1MiB' });
  await cache.fetch('a', async () => 1);
  await cache.fetch('a');
  await expect(cache.fetch(2, () => Promise.reject(new Error('down')))).rejects.toThrow('down');
  expect(exporter.getFinishedSpans()).toMatchObject([
    { name: 'coldpack.fetch', attributes: { 'cache.key': 'a', 'cache.source': 'load' } },
    { attributes: { 'cache.key': 'a', 'cache.source': 'hot' }, status: { code: SpanStatusCode.UNSET } },
    {
      attributes: { 'cache.key': 2, 'cache.source': 'none' },
      status: { code: SpanStatusCode.ERROR },
      events: [{ attributes: { 'exception.message': 'down' } }],
    },
  ]);
});
