/** The filter for images: whole rows of interleaved 8-bit channels become one plane of residuals a channel. */
export interface PixelFilter {
  kind: 'pixels';
  channels: number;
  width: number;
}

/** LOCO-I's median predictor. What lies outside the plane counts as zero. */
function predict(plane: Uint8Array, at: number, x: number, width: number): number {
  const left = x > 0 ? plane[at - 1] : 0;
  if (at < width) return left;
  const above = plane[at - width];
  const corner = x > 0 ? plane[at - width - 1] : 0;
  return left + above - Math.min(Math.max(left, above), Math.max(Math.min(left, above), corner));
}

/** Red and blue are stored less green, which holds most of their detail. */
function lessGreen(channel: number, channels: number): boolean {
  return channels >= 3 && channel % 2 === 0;
}

export function splitPixels(pixels: Uint8Array, { width, channels }: PixelFilter): Uint8Array {
  const count = pixels.length / channels;
  const planes = new Uint8Array(pixels.length);
  for (let channel = 0; channel < channels; channel++) {
    const plane = planes.subarray(channel * count, (channel + 1) * count);
    const relative = lessGreen(channel, channels);
    for (let i = 0; i < count; i++) {
      plane[i] = pixels[i * channels + channel] - (relative ? pixels[i * channels + 1] + 128 : 0);
    }
    // Backwards, so that each prediction still sees pixels and not residuals.
    for (let i = count - 1; i > 0; i--) plane[i] -= predict(plane, i, i % width, width);
  }
  return planes;
}

export function joinPixels(planes: Uint8Array, { width, channels }: PixelFilter): Uint8Array {
  const count = planes.length / channels;
  const pixels = new Uint8Array(planes.length);
  const plane = new Uint8Array(count);
  for (let channel = 0; channel < channels; channel++) {
    for (let i = 0; i < count; i++) {
      plane[i] = planes[channel * count + i] + predict(plane, i, i % width, width);
      pixels[i * channels + channel] = plane[i];
    }
  }
  for (let channel = 0; channel < channels; channel++) {
    if (!lessGreen(channel, channels)) continue;
    for (let at = 0; at < pixels.length; at += channels) pixels[at + channel] += pixels[at + 1] + 128;
  }
  return pixels;
}
