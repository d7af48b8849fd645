import { BARE_VIEWS } from './binary.js';

/** Teaches one cache to store the instances of one class. A subclass needs a codec of its own. */
export interface ClassCodec<T extends object = object, Data = unknown> {
  /** The class itself. */
  class: { readonly prototype: T; readonly name: string };
  /** What blobs call the class. Default: `class.name`. Set it if a minifier could rename the class. */
  name?: string;
  /** Returns all of an instance's state as a value that the cache can store. It must not use the cache. */
  encode(instance: T): Data;
  /** Builds an instance from what `encode` returned. It must not use the cache. */
  decode(data: Data): T;
}

/** A class whose instances are their own fields and their prototype, and no more. */
export type BareClass = ClassCodec['class'] &
  (((...args: never[]) => unknown) | (abstract new (...args: never[]) => object));

export function nameOf(known: ClassCodec | BareClass): string {
  return known.name ?? (known as ClassCodec).class.name;
}

interface Pixels {
  data: ArrayBufferView;
  width: number;
  height: number;
  colorSpace?: string;
  pixelFormat?: string;
}

declare const ImageData:
  | (new (
      data: ArrayBufferView,
      width: number,
      height: number,
      settings: object,
    ) => Pixels)
  | undefined;

function builtIn(): ClassCodec[] {
  if (typeof ImageData === 'undefined') return [];
  const codec: ClassCodec<Pixels, Pixels> = {
    class: ImageData,
    name: 'ImageData',
    encode({ data, width, height, colorSpace, pixelFormat }): Pixels {
      BARE_VIEWS.add(data);
      return { data, width, height, colorSpace, pixelFormat };
    },
    decode: ({ data, width, height, ...settings }) => new ImageData(data, width, height, settings),
  };
  return [codec];
}

/** The classes that one cache knows. */
export class Classes {
  readonly byPrototype = new Map<object, ClassCodec | BareClass>();
  readonly byName = new Map<string, ClassCodec | BareClass>();

  constructor(classes: readonly (ClassCodec | BareClass)[]) {
    for (const known of [...builtIn(), ...classes]) {
      this.byPrototype.set((typeof known === 'function' ? known : known.class).prototype, known);
      this.byName.set(nameOf(known), known);
    }
  }
}
