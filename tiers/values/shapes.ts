import { propertyNameBytes } from './heap.js';

/** So many keys are data, not a shape that will come again. */
const MAX_KEYS = 128;
/** About what the shapes that are remembered may take. */
const MAX_BYTES = 256 * 1024;
const NODE_BYTES = 150;

/** A list of keys, as a node in a trie. The same lists come again and again, so the trie serves all walks. */
export class Shape {
  /** The last walk that met it, and its number among that walk's shapes. */
  walk = 0;
  number = 0;
  /** What the keys take, if they are not shared with other objects. */
  readonly nameBytes: number;
  readonly #key: string;
  /** The child that was asked for last, and once there are several, all of them. */
  #likeliest: Shape | undefined = undefined;
  #children: Map<string, Shape> | undefined = undefined;

  constructor(key: string, nameBytes: number) {
    this.#key = key;
    this.nameBytes = nameBytes;
  }

  with(key: string): Shape {
    const likeliest = this.#likeliest;
    if (likeliest !== undefined && likeliest.#key === key) return likeliest;
    if (likeliest) this.#children ??= new Map([[likeliest.#key, likeliest]]);
    let child = this.#children?.get(key);
    if (!child) {
      child = new Shape(key, this.nameBytes + propertyNameBytes(key, false));
      this.#children?.set(key, child);
      heldBytes += NODE_BYTES + key.length;
    }
    this.#likeliest = child;
    return child;
  }
}

let root: Shape | undefined;
let heldBytes = 0;

export function shapeOf(keys: string[]): Shape | undefined {
  if (keys.length > MAX_KEYS) return undefined;
  root ??= new Shape('', 0);
  let shape = root;
  for (let i = 0; i < keys.length; i++) shape = shape.with(keys[i]);
  return shape;
}

/** Call at the end of a walk. */
export function trimShapes(): void {
  if (heldBytes <= MAX_BYTES) return;
  root = undefined;
  heldBytes = 0;
}
