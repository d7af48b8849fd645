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

function asGif(photo: Image): Promise<Buffer> {
  return open(photo).removeAlpha().gif({ effort: 1 }).toBuffer();
}

/** Bytes over 255, as a model takes them. `place` says where a pixel's channel goes. */
function tensor({ width, height, data }: Image, place: (pixel: number, channel: number) => number): Sample {
  const floats = new Float32Array(3 * width * height);
  for (let at = 0; at < data.length; at++) if (at % 4 < 3) floats[place(at >> 2, at % 4)] = data[at] / 255;
  return sampleOf(width, height, floats);
}

/** Kinds with few distinct values, which a search for matches suits better than a filter. */
const FEW_VALUES: Record<string, (photo: Image) => Promise<Sample>> = {
  tensor: async (photo) => tensor(photo, (pixel, channel) => 3 * pixel + channel),
  'tensor in planes': async (photo) => tensor(photo, (pixel, channel) => pixel + channel * photo.width * photo.height),
  'from GIF': async (photo) => raw(sharp(await asGif(photo)).removeAlpha()),
  async 'palette indices'(photo) {
    const colours = new Uint32Array(new Uint8Array((await decode(await asGif(photo))).data).buffer);
    const indices = new Map([...new Set(colours)].sort((a, b) => a - b).map((colour, index) => [colour, index]));
    return sampleOf(
      photo.width,
      photo.height,
      Uint8Array.from(colours, (colour) => indices.get(colour) as number),
    );
  },
  async 'grey as 16-bit RGBA'(photo) {
    const grey = await open(photo).removeAlpha().toColourspace('b-w').raw().toBuffer();
    const data = Uint16Array.from({ length: 4 * grey.length }, (_, at) => (at % 4 < 3 ? 257 * grey[at >> 2] : 65535));
    return sampleOf(photo.width, photo.height, data);
  },
};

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
  ...FEW_VALUES,
};

export async function readRasters(kind: string): Promise<Sample[]> {
  // Those are slow to make and to deflate, so a third of the photos will do.
  const photos = (await readPhotos()).filter((_, i) => !(kind in FEW_VALUES) || i % 3 === 0);
  return Promise.all(photos.map(RASTERS[kind]));
}
