import { realpath, stat } from 'node:fs/promises';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { join, sep } from 'node:path';
import type { TieredCache } from 'coldpack';
import { registerMetrics } from 'coldpack/prometheus';
import { Registry } from 'prom-client';
import sharp from 'sharp';

export interface Image {
  width: number;
  height: number;
  data: Uint8Array;
}

class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

function integer(query: URLSearchParams, name: string, min: number, max: number, fallback?: number): number {
  const text = query.get(name) ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new Refusal(400, `${name} must be a whole number from ${min} to ${max}`);
}

/** The real path of a file in the folder. Links are followed first, so that none leads outside. */
async function locate(folder: string, encodedName: string): Promise<string> {
  const root = await realpath(folder);
  try {
    const path = await realpath(join(root, decodeURIComponent(encodedName)));
    if (path.startsWith(root + sep) && (await stat(path)).isFile()) return path;
  } catch {}
  // The same answer for a file that is missing and one that is outside, which tells nothing of what is there.
  throw new Refusal(404, 'no such image in this folder');
}

function render({ width, height, data }: Image, route: string, query: URLSearchParams): Promise<Buffer> {
  const image = sharp(data, { raw: { width, height, channels: 4 } });
  if (route === 'thumbnail') {
    const size = integer(query, 'size', 1, 2048, 128);
    return image.resize(size, size, { fit: 'inside' }).png().toBuffer();
  }
  const left = integer(query, 'left', 0, width - 1, 0);
  const top = integer(query, 'top', 0, height - 1, 0);
  const crop = {
    left,
    top,
    width: integer(query, 'width', 1, width - left),
    height: integer(query, 'height', 1, height - top),
  };
  return image.extract(crop).png().toBuffer();
}

/** Serves `/thumbnail/NAME?size=`, `/crop/NAME?left=&top=&width=&height=` and `/metrics`. */
export function createImageServer(folder: string, cache: TieredCache<string, Image>): Server {
  const registry = new Registry();
  registerMetrics(cache, { registry, name: 'images' });

  async function decode(path: string): Promise<Image> {
    const decoding = sharp(path).autoOrient().toColourspace('srgb').ensureAlpha().raw({ depth: 'uchar' });
    const { data, info } = await decoding.toBuffer({ resolveWithObject: true }).catch(() => {
      throw new Refusal(415, 'that file is not an image that can be read');
    });
    // sharp's own buffer cannot be recycled, so the pixels move into one that can.
    const pixels = cache.pool.acquire(data.length);
    pixels.set(data);
    return { width: info.width, height: info.height, data: pixels };
  }

  async function answer(request: IncomingMessage, signal: AbortSignal): Promise<[type: string, body: string | Buffer]> {
    const url = new URL(request.url ?? '/', 'http://localhost');
    if (url.pathname === '/metrics') return [registry.contentType, await registry.metrics()];
    const [, route, name] = /^\/(thumbnail|crop)\/(.+)$/.exec(url.pathname) ?? [];
    if (!route) throw new Refusal(404, 'try /thumbnail/NAME, /crop/NAME?width=100&height=100 or /metrics');
    // A client that leaves stops waiting at once. But once sharp has the pixels, the lease lasts until it is done.
    using lease = await cache.fetchLease(await locate(folder, name), decode, { signal, transfer: true });
    return ['image/png', await render(lease.value, route, url.searchParams)];
  }

  return createServer(async (request: IncomingMessage, response: ServerResponse) => {
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    try {
      const [type, body] = await answer(request, gone.signal);
      response.writeHead(200, { 'content-type': type }).end(body);
    } catch (error) {
      if (gone.signal.aborted) return;
      if (!(error instanceof Refusal)) console.error(error);
      const { status, message } = error instanceof Refusal ? error : { status: 500, message: 'internal error' };
      response.writeHead(status, { 'content-type': 'text/plain' }).end(`${message}\n`);
    }
  });
}
