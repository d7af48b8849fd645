// Which values are images, and which of their bytes a box covers.
import { type Binary, binaryType, bytesOf, elementSize, makeBinary } from './binary.js';

/** A rectangle of an image, in whole pixels from its top left corner. */
export interface Box {
  left: number;
  top: number;
  width: number;
  height: number;
}

/** A copy of a part of an image. */
export interface Crop<Data = ArrayBufferView> {
  width: number;
  height: number;
  channels: number;
  /** Rows of interleaved channels, in a new array of the image's own type. */
  data: Data;
}

/** The caller's fault, and so no reason to drop an entry. */
export class OutsideImage extends RangeError {}

interface Image {
  width: number;
  height: number;
  channels: number;
  pixelBytes: number;
  data: Binary;
  type: number;
}

type Fields = Partial<Record<'data' | 'info' | 'width' | 'height' | 'channels' | 'format', unknown>>;

function isCount(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) > 0;
}

/** The image that a value is, or else what it lacks. */
export function imageOf(value: unknown, byteLengthOf: (data: Binary) => number): Image | string {
  const own: Fields = Object(value);
  const data = own.data ?? value;
  if (Array.isArray(data) && ArrayBuffer.isView(data[0])) {
    return 'its bands are separate arrays (interleave them, or store each band as an image)';
  }
  const type = ArrayBuffer.isView(data) && 'length' in data ? binaryType(Object.getPrototypeOf(data)) : undefined;
  if (type === undefined) return 'its data is not a typed array or a Buffer';
  const fields: Fields = isCount(own.width) ? own : Object(own.info);
  const { width, height, channels: stated } = fields;
  if (!isCount(width) || !isCount(height)) return 'it has no width and height in whole pixels';
  if (fields !== own && (fields.format ?? 'raw') !== 'raw') return 'its info.format is not "raw"';

  const [bytes, size] = [byteLengthOf(data as Binary), elementSize(type)];
  const pixelBytes = bytes / (width * height);
  const channels = typeof stated === 'number' ? stated : pixelBytes / size;
  // sharp gives samples of every depth in a Buffer.
  const sampleSizes = size === 1 ? [1, 2, 4, 8] : [size];
  if (isCount(channels) && sampleSizes.includes(pixelBytes / channels)) {
    return { width, height, channels, pixelBytes, data: data as Binary, type };
  }
  const wanted = typeof stated === 'number' ? stated : 'a whole number of';
  return `its ${bytes} bytes of data are not ${width}x${height} pixels of ${wanted} channels`;
}

/** Gathers a box of an image from pieces of the image's bytes, which may be cut anywhere. */
export class Region {
  readonly crop: Crop;
  /** Where the last row of the box ends in the image's bytes. */
  readonly end: number;
  readonly #start: number;
  readonly #stride: number;
  readonly #rowBytes: number;
  readonly #target: Uint8Array;

  constructor(image: Image, { left, top, width, height }: Box) {
    if (left + width > image.width || top + height > image.height) {
      throw new OutsideImage(
        `the box of ${width}x${height} at left ${left}, top ${top} must lie inside the image of ${image.width}x${image.height}`,
      );
    }
    this.#stride = image.width * image.pixelBytes;
    this.#rowBytes = width * image.pixelBytes;
    this.#start = top * this.#stride + left * image.pixelBytes;
    this.end = this.#start + (height - 1) * this.#stride + this.#rowBytes;
    this.#target = new Uint8Array(height * this.#rowBytes);
    const data = makeBinary(image.type, this.#target) as ArrayBufferView;
    this.crop = { width, height, channels: image.channels, data };
  }

  /** Whether the box has any of the `length` bytes from `at`, which is before its `end`. */
  needs(at: number, length: number): boolean {
    return this.#start + this.#firstRow(at) * this.#stride < at + length;
  }

  /** Copies what the box has of a piece that starts at byte `at` of the image. */
  fill(piece: Uint8Array, at: number): void {
    for (let row = this.#firstRow(at); row < this.crop.height; row++) {
      const from = this.#start + row * this.#stride - at;
      if (from >= piece.length) return;
      const cut = Math.max(0, -from);
      this.#target.set(piece.subarray(from + cut, from + this.#rowBytes), row * this.#rowBytes + cut);
    }
  }

  /** The first row of the box that ends after byte `at`. */
  #firstRow(at: number): number {
    return Math.max(0, Math.floor((at - this.#start - this.#rowBytes) / this.#stride) + 1);
  }
}

/** Crops a decoded value, and keeps no view of it. Throws if it is no image, or the box is not inside it. */
export function cropOf(value: unknown, box: Box): Crop {
  const image = imageOf(value, (data) => data.byteLength);
  if (typeof image === 'string') {
    throw new TypeError(
      `the value cannot be cropped, since ${image}: crop takes { width, height, data }, { data, info }, an ImageData, or a typed array with a width and height`,
    );
  }
  const region = new Region(image, box);
  region.fill(bytesOf(image.data), 0);
  return region.crop;
}
