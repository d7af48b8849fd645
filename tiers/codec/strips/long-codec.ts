// Turns a value's structure and binaries into a long blob and back, one strip to a step.
import { platform } from '#platform';
import type { Steps } from '../../platform/steps.js';
import { chooseFilter } from '../filters/choose.js';
import { NO_FILTER, stripLength } from '../filters/filter.js';
import type { Layout } from '../format/blob.js';
import { damaged } from '../format/bytes.js';
import { MAX_DECODED_BYTES } from '../format/limits.js';
import { type LongReader, LongWriter, type Sink, type Strip } from '../format/long-blob.js';
import type { Flat } from '../structure/flatten.js';
import type { Allocate } from '../structure/rebuild.js';
import type { Pipeline } from './pipeline.js';
import type { StripCodec } from './strips.js';

/** It discards the structure, which is a temporary. */
export function* encodeLong(strips: StripCodec, flat: Flat, sink: Sink, pipeline?: Pipeline): Steps<undefined> {
  const { layout, structure, binaries, sides } = flat;
  const parts = [{ bytes: structure, elementSize: 0 }, ...binaries];
  const sections = parts.map(({ bytes, elementSize }) => ({ bytes, elementSize, length: bytes.length }));
  const total = sections.reduce((sum, { length }) => sum + length, 0);
  if (total > MAX_DECODED_BYTES) throw new RangeError(`value has ${total} bytes; the limit is ${MAX_DECODED_BYTES}`);

  const writer = new LongWriter(sink, layout, strips.name, sections.length);
  for (const { bytes, elementSize, length } of sections) {
    const checkIntact = (): void => {
      if (bytes.length === length) return;
      throw new TypeError('value has a buffer that was detached or resized while it was being compressed');
    };
    const add = (strip: Strip): void => {
      checkIntact();
      writer.addStrip(strip);
    };
    checkIntact();
    const filter = bytes === structure ? NO_FILTER : yield* chooseFilter(bytes, elementSize, sides);
    checkIntact();
    writer.startSection({ length, filter });
    try {
      const step = stripLength(filter);
      for (let at = 0; at < length; at += step) {
        yield* strips.encode(bytes.subarray(at, at + step), filter, add, pipeline);
        yield;
        checkIntact();
      }
      if (pipeline) yield* pipeline.drain();
    } catch (error) {
      checkIntact();
      throw error;
    }
  }
  writer.seal();
  strips.scratch.discard(structure.buffer);
}

/** The first of the `wholes` is the structure, which is a temporary. With no `allocate`, it only checks the blob. */
export function* decodeLong(
  strips: StripCodec,
  reader: LongReader,
  allocate: Allocate | undefined,
  pipeline?: Pipeline,
): Steps<{ layout: Layout; wholes: Uint8Array[] }> {
  let layout: Layout;
  const wholes: Uint8Array[] = [];
  try {
    const { compressor, sections, ...head } = reader.head();
    layout = head.layout;
    if (compressor !== '' && compressor !== strips.name) {
      throw new Error(`the blob needs the compressor "${compressor}": pass it as the "compressor" option`);
    }
    for (let i = 0; i < sections; i++) {
      const { length, filter } = reader.section(i === 0);
      const whole = allocate && (i === 0 ? strips.scratch.take(length) : allocate(length));
      const step = stripLength(filter);
      for (let at = 0; at < length; at += step) {
        const strip = reader.strip();
        const size = Math.min(step, length - at);
        const place = whole?.subarray(at, at + size);
        if (place) yield* strips.decode(strip, filter, size, (bytes) => platform.copy(place, bytes), pipeline);
        yield;
      }
      if (whole) wholes.push(whole);
    }
    if (reader.remaining > 0) throw damaged('it has bytes past its end');
  } finally {
    // After a fault too: a wrong checksum is then the likelier cause, and the one to name.
    reader.finish();
  }
  if (pipeline) yield* pipeline.drain();
  return { layout, wholes };
}
