import { readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import sharp, { type Sharp } from 'sharp';
import { random } from './random.js';

// Otherwise sharp would answer a repeated decode from a cache of its own.
sharp.cache(false);

export interface Image {
  width: number;
  height: number;
  data: Uint8Array;
}

/** An image as a file holds it. */
export interface Source {
  name: string;
  file: Uint8Array;
}

/** A path as the user typed it, which npm's change of directory would otherwise break. */
export function userFolder(typed: string): string {
  const folder = resolve(process.env.INIT_CWD ?? '', typed);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) throw new Error(`${typed} is not a folder`);
  return folder;
}

/** Every file in a folder and below it, as paths relative to it. */
export function filesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) =>
      entry.isDirectory() ? filesIn(join(folder, entry.name)).map((name) => join(entry.name, name)) : entry.name,
    )
    .sort();
}

/** Decodes to RGBA, whatever the file has: 16 bits a channel if it has as many, else 8. */
export async function decode(file: Uint8Array, isDeep: boolean = false): Promise<Image> {
  const decoding = sharp(file)
    .toColourspace(isDeep ? 'rgb16' : 'srgb')
    .ensureAlpha()
    .raw({ depth: isDeep ? 'ushort' : 'uchar' });
  const { data, info } = await decoding.toBuffer({ resolveWithObject: true });
  return { width: info.width, height: info.height, data };
}

export function open({ width, height, data }: Image): Sharp {
  return sharp(data, { raw: { width, height, channels: 4 } });
}

/** A stand-in for a photo: soft shapes under grain. */
export async function draw(seed: number): Promise<Source> {
  const next = random(seed);
  const bytes = (length: number, scale: number): Uint8Array => Uint8Array.from({ length }, () => next() * scale);
  const shapes = sharp(bytes(24 * 16 * 3, 240), { raw: { width: 24, height: 16, channels: 3 } });
  const pixels = await shapes.resize(768, 512).raw().toBuffer();
  const grain = bytes(768 * 512, 10);
  const file = await sharp(
    pixels.map((byte, i) => Math.min(255, byte + grain[Math.floor(i / 3)])),
    {
      raw: { width: 768, height: 512, channels: 3 },
    },
  )
    .png()
    .toBuffer();
  return { name: `drawn-${seed}.png`, file };
}

/** Image `key`: a photo cropped or tiled to between a quarter and twice its area. */
export function render(
  photos: Image[],
  key: number,
  allocate: (length: number) => Uint8Array = (length) => new Uint8Array(length),
): Image {
  const photo = photos[key % photos.length];
  const next = random(key);
  const width = Math.ceil(photo.width * (0.5 + 0.5 * next()));
  const height = Math.ceil(photo.height * (0.5 + 1.5 * next()));
  const data = allocate(width * height * 4);
  for (let y = 0; y < height; y++) {
    const start = (y % photo.height) * photo.width * 4;
    data.set(photo.data.subarray(start, start + width * 4), y * width * 4);
  }
  return { width, height, data };
}

/** Different photos side by side. One photo, tiled, would repeat within deflate's window, as no real image does. */
export function mosaic(photos: Image[], width: number, height: number, seed: number = 0): Image {
  const data = new Uint8Array(width * height * 4);
  for (let y = 0; y < height; y++) {
    for (let x = 0, tile = seed + 5 * (y >> 9); x < width; tile++) {
      const photo = photos[tile % photos.length];
      const start = ((y & 511) % photo.height) * photo.width * 4;
      data.set(photo.data.subarray(start, start + Math.min(photo.width, width - x) * 4), (y * width + x) * 4);
      x += photo.width;
    }
  }
  return { width, height, data };
}
