// msgpackr, held to the part of it that is exact and that no `addExtension` in the host program can reach:
// arrays, strings, numbers, booleans and null.
import { Packr } from 'msgpackr';
import { damaged, orDamaged } from '../format/bytes.js';

export type Tree = string | number | boolean | null | Tree[];

const LARGE = 64 * 1024;
const packr = new Packr({ useRecords: false });

/** The result is a view of a buffer that msgpackr shares with the whole process. */
export function packTree(tree: Tree): Uint8Array {
  const packed = packr.pack(tree);
  // msgpackr would keep its grown buffer for good.
  if (packed.buffer.byteLength > LARGE) {
    packr.useBuffer(typeof Buffer === 'undefined' ? (new Uint8Array(8192) as Buffer) : Buffer.allocUnsafeSlow(8192));
  }
  return packed;
}

/** Bytes that follow each of the number tokens, 0xca to 0xd3. */
const NUMBER_BYTES = [4, 8, 1, 2, 4, -1, 1, 2, 4, -1];

/**
 * Where the tree at the start of `bytes` ends. Refuses every other token, so that untrusted bytes never reach
 * an extension or msgpackr's code generator, and no array claims more items than there are bytes.
 */
export function treeLength(bytes: Uint8Array): number {
  let at = 0;
  const count = (size: number): number => {
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + bytes[at++];
    return value;
  };
  let items = 1;
  for (; items > 0 && items <= bytes.length - at; items--) {
    const token = bytes[at++];
    if (token < 0x80 || token >= 0xe0 || token === 0xc0 || token === 0xc2 || token === 0xc3) continue;
    if (token >= 0xa0 && token < 0xc0) at += token - 0xa0;
    else if (token >= 0x90 && token < 0xa0) items += token - 0x90;
    else if (token >= 0xca && token <= 0xd3 && NUMBER_BYTES[token - 0xca] > 0) at += NUMBER_BYTES[token - 0xca];
    else if (token === 0xdc || token === 0xdd) items += count(token === 0xdc ? 2 : 4);
    else if (token >= 0xd9 && token <= 0xdb) {
      const length = count(1 << (token - 0xd9));
      at += length;
    } else throw damaged(`its structure has the token 0x${token.toString(16)}`);
  }
  if (items !== 0 || !(at <= bytes.length)) throw damaged('its structure ends too soon');
  return at;
}

/** `bytes` must be exactly one tree, as `treeLength` found it. */
export function unpackTree(bytes: Uint8Array): Tree {
  try {
    return orDamaged(() => packr.unpack(bytes));
  } finally {
    // msgpackr refers to its last input until it is given another.
    if (bytes.length > LARGE) packr.unpack(new Uint8Array(1));
  }
}
