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

export function nameOf(codec: ClassCodec): string {
  return codec.name ?? codec.class.name;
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
    encode: ({ data, width, height, colorSpace, pixelFormat }) => ({ data, width, height, colorSpace, pixelFormat }),
    decode: ({ data, width, height, ...settings }) => new ImageData(data, width, height, settings),
  };
  return [codec];
}

/** The classes that one cache knows. */
export class Classes {
  readonly byPrototype = new Map<object, ClassCodec>();
  readonly byName = new Map<string, ClassCodec>();

  constructor(codecs: readonly ClassCodec[]) {
    for (const codec of [...builtIn(), ...codecs]) {
      this.byPrototype.set(codec.class.prototype, codec);
      this.byName.set(nameOf(codec), codec);
    }
  }
}
