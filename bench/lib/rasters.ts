// Other kinds of raster, made from the photos.
import sharp, { type Sharp } from 'sharp';
import { readPhotos, type Sample } from './corpus.js';
import { decode, type Image, open } from './images.js';

function sampleOf(width: number, height: number, data: ArrayBufferView): Sample {
  return { value: { width, height, data }, bytes: data.byteLength };
}

async function raw(image: Sharp): Promise<Sample> {
  const { data, info } = await image.raw().toBuffer({ resolveWithObject: true });
  return sampleOf(info.width, info.height, data);
}

/** Scaled by a tenth at 16 bits, so that the low bytes hold real detail. */
async function deep(photo: Image, space: string): Promise<{ width: number; height: number; data: Uint16Array }> {
  const wide = await open(photo).removeAlpha().toColourspace(space).png({ compressionLevel: 1 }).toBuffer();
  const scaled = sharp(wide)
    .resize(Math.ceil(photo.width * 0.9))
    .toColourspace(space);
  const { data, info } = await scaled.raw({ depth: 'ushort' }).toBuffer({ resolveWithObject: true });
  return { width: info.width, height: info.height, data: new Uint16Array(new Uint8Array(data).buffer) };
}

export const RASTERS: Record<string, (photo: Image) => Promise<Sample>> = {
  async 'from JPEG'(photo) {
    const file = await open(photo).jpeg({ quality: 85 }).toBuffer();
    const value = await decode(file);
    return { value, bytes: value.data.length, file };
  },
  RGB: (photo) => raw(open(photo).removeAlpha()),
  grey: (photo) => raw(open(photo).removeAlpha().toColourspace('b-w')),
  async '16-bit RGB'(photo) {
    const { width, height, data } = await deep(photo, 'rgb16');
    return sampleOf(width, height, data);
  },
  async float(photo) {
    const { width, height, data } = await deep(photo, 'grey16');
    return sampleOf(
      width,
      height,
      Float32Array.from(data, (grey) => (grey / 65535) ** 2.2),
    );
  },
};

export async function readRasters(kind: string): Promise<Sample[]> {
  return Promise.all((await readPhotos()).map(RASTERS[kind]));
}
