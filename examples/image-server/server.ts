import { realpath, stat } from 'node:fs/promises';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { join, sep } from 'node:path';
import type { Box, TieredCache } from 'coldpack';
import { registerMetrics } from 'coldpack/prometheus';
import { Registry } from 'prom-client';
import sharp, { type Sharp } from 'sharp';

export interface Image {
  width: number;
  height: number;
  data: Uint8Array;
}

const MAX_THUMBNAIL = 2048;
const MAX_SIDE = 1_000_000;
/** `crop` is synchronous, so a taller box is cut from a lease, which is inflated in steps. */
const MAX_CROPPED_ROWS = 1024;
const OUTSIDE = 'the box must lie inside the image';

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

/** The cache outlasts the process, so a key also has the size and the time of its file. */
const pathOf = (key: string): string => JSON.parse(key)[0];

/** The key of a file in the folder. Links are followed first, so that none leads outside. */
async function locate(folder: string, encodedName: string): Promise<string> {
  const root = await realpath(folder);
  try {
    const path = await realpath(join(root, decodeURIComponent(encodedName)));
    const file = path.startsWith(root + sep) ? await stat(path) : undefined;
    if (file?.isFile()) return JSON.stringify([path, file.size, file.mtimeMs]);
  } catch {}
  // The same answer for a file that is missing and one that is outside, which tells nothing of what is there.
  throw new Refusal(404, 'no such image in this folder');
}

function open({ width, height, data }: Image): Sharp {
  return sharp(data, { raw: { width, height, channels: 4 } });
}

function boxOf(query: URLSearchParams): Box {
  return {
    left: integer(query, 'left', 0, MAX_SIDE, 0),
    top: integer(query, 'top', 0, MAX_SIDE, 0),
    width: integer(query, 'width', 1, MAX_SIDE),
    height: integer(query, 'height', 1, MAX_SIDE),
  };
}

/** Serves `/thumbnail/NAME?size=`, `/crop/NAME?left=&top=&width=&height=` and `/metrics`. */
export function createImageServer(folder: string, cache: TieredCache<string, Image>): Server {
  const registry = new Registry();
  registerMetrics(cache, { registry, name: 'images' });

  async function decode(key: string): Promise<Image> {
    const decoding = sharp(pathOf(key)).autoOrient().toColourspace('srgb').ensureAlpha().raw({ depth: 'uchar' });
    const { data, info } = await decoding.toBuffer({ resolveWithObject: true }).catch(() => {
      throw new Refusal(415, 'that file is not an image that can be read');
    });
    // sharp's own buffer cannot be recycled, so the pixels move into one that can.
    const pixels = cache.pool.acquire(data.length);
    pixels.set(data);
    return { width: info.width, height: info.height, data: pixels };
  }

  async function thumbnail(key: string, query: URLSearchParams, signal: AbortSignal): Promise<Buffer> {
    const size = integer(query, 'size', 1, MAX_THUMBNAIL, 128);
    // A client that leaves stops waiting at once. But once sharp has the pixels, the lease lasts until it is done.
    using lease = await cache.fetchLease(key, decode, { signal, transfer: true });
    return await open(lease.value).resize(size, size, { fit: 'inside' }).png().toBuffer();
  }

  function cropCached(key: string, box: Box): Image | undefined {
    try {
      return cache.crop(key, box);
    } catch (error) {
      throw error instanceof RangeError ? new Refusal(400, OUTSIDE) : error;
    }
  }

  async function crop(key: string, query: URLSearchParams, signal: AbortSignal): Promise<Buffer> {
    const box = boxOf(query);
    const part = box.height <= MAX_CROPPED_ROWS ? cropCached(key, box) : undefined;
    if (part) return open(part).png().toBuffer();
    using lease = await cache.fetchLease(key, decode, { signal, transfer: true });
    const { width, height } = lease.value;
    if (box.left + box.width > width || box.top + box.height > height) throw new Refusal(400, OUTSIDE);
    return await open(lease.value).extract(box).png().toBuffer();
  }

  async function answer(request: IncomingMessage, signal: AbortSignal): Promise<[type: string, body: string | Buffer]> {
    const url = new URL(request.url ?? '/', 'http://localhost');
    if (url.pathname === '/metrics') return [registry.contentType, await registry.metrics()];
    const [, route, name] = /^\/(thumbnail|crop)\/(.+)$/.exec(url.pathname) ?? [];
    if (!route) throw new Refusal(404, 'try /thumbnail/NAME, /crop/NAME?width=100&height=100 or /metrics');
    const render = route === 'crop' ? crop : thumbnail;
    return ['image/png', await render(await locate(folder, name), url.searchParams, signal)];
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
