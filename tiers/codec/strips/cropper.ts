import { atOnce } from '../../platform/steps.js';
import { bytesOf } from '../../values/binary.js';
import type { BareClass, ClassCodec, Classes } from '../../values/classes.js';
import { type Box, type Crop, imageOf, Region } from '../../values/region.js';
import { stripLength } from '../filters/filter.js';
import { PLAIN } from '../format/blob.js';
import { damaged } from '../format/bytes.js';
import type { SkippingReader } from '../format/checkpoints.js';
import type { Section } from '../format/long-blob.js';
import { inertClasses, outlineOf } from '../structure/outline.js';
import type { StripCodec } from './strips.js';

/** The bytes of a section that are wanted. None is at or past `end`. */
type Part = Pick<Region, 'end' | 'needs' | 'fill'>;

/** Crops the image in a long blob, and inflates only its structure and the strips that the box has bytes of. */
export class Cropper {
  readonly #strips: StripCodec;
  readonly #classes: Classes;

  constructor(strips: StripCodec, classes: readonly (ClassCodec | BareClass)[]) {
    this.#strips = strips;
    this.#classes = inertClasses(classes);
  }

  /** `undefined` if the structure alone does not show an image. */
  crop(reader: SkippingReader, box: Box): Crop | undefined {
    const { layout } = reader.head();
    if (layout === PLAIN) return undefined;
    const { value, sections } = outlineOf(layout, this.#structure(reader), this.#classes);
    const image = imageOf(value, (data) => sections.get(data)?.length ?? data.byteLength);
    if (typeof image === 'string') return undefined;
    const region = new Region(image, box);
    const pixels = sections.get(image.data);
    if (!pixels) region.fill(bytesOf(image.data), 0);
    else {
      for (let i = 1; i < pixels.number; i++) {
        const { length, filter } = reader.section(false);
        for (let at = 0; at < length; at += stripLength(filter)) reader.skipStrip();
      }
      const section = reader.section(false);
      if (section.length !== pixels.length) throw damaged('a binary does not match its section');
      this.#read(reader, section, region);
    }
    return region.crop;
  }

  #structure(reader: SkippingReader): Uint8Array {
    const section = reader.section(true);
    const whole = new Uint8Array(section.length);
    this.#read(reader, section, { end: whole.length, needs: () => true, fill: (piece, at) => whole.set(piece, at) });
    return whole;
  }

  #read(reader: SkippingReader, { length, filter }: Section, part: Part): void {
    const step = stripLength(filter);
    for (let at = 0; at < part.end; at += step) {
      const size = Math.min(step, length - at);
      if (!part.needs(at, size)) reader.skipStrip();
      else atOnce(this.#strips.decode(reader.strip(), filter, size, (piece) => part.fill(piece, at)));
    }
  }
}
