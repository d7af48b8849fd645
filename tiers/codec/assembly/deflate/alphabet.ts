// What RFC 1951 fixes, and the index that follows a stream's last block (docs/format.md).

export const END_OF_BLOCK: u32 = 256;
export const SYMBOLS: u32 = 286;
export const DISTANCES: u32 = 30;
export const MAX_BITS: u32 = 15;
export const MAX_MATCH: u32 = 258;
export const MAX_STORED: u32 = 65535;

/** A block's header gives the lengths of its codes in a code of these symbols, whose own lengths come in this order. */
export const HEADER_SYMBOLS: u32 = 19;
export const HEADER_ORDER: usize = memory.data<u8>([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]);

/** A block is read in this many lanes at once. Each starts at a bit of the input and a byte of the output. */
export const LANES: u32 = 4;
export const LANE_BYTES: u32 = 6;
export const INDEX_MARK: u32 = 0xc01d;

/** The lengths of the fixed code: 288 for literals and lengths, then 32 for distances. */
export function fillFixedLengths(lengths: usize): void {
  memory.fill(lengths, 8, 288);
  memory.fill(lengths + 144, 9, 112);
  memory.fill(lengths + 256, 7, 24);
  memory.fill(lengths + 288, 5, 32);
}

/** The canonical code after `code`, with both in the order of the stream: first bit lowest. */
export function nextCode(code: u32, length: u32): u32 {
  const bit = (0x80000000 as u32) >> clz(code ^ ((1 << length) - 1));
  return (code & (bit - 1)) | bit;
}

/** For the code that was last sorted: its symbols in canonical order, and where those of each length end. */
export const SORTED: usize = memory.data(2 * 288, 8);
const ENDS = memory.data(4 * 17, 8);

export function sortedEnd(length: u32): u32 {
  return load<u32>(ENDS + 4 * length);
}

/** Sorts symbols by the lengths of their codes. Those with none come first. */
export function sortByLength(lengths: usize, symbols: u32): void {
  memory.fill(ENDS, 0, 4 * 17);
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const at = ENDS + 4 + 4 * (load<u8>(lengths + symbol) as usize);
    store<u32>(at, load<u32>(at) + 1);
  }
  for (let at = ENDS; at < ENDS + 64; at += 4) store<u32>(at, load<u32>(at) + load<u32>(at, 4), 4);
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const at = ENDS + 4 * (load<u8>(lengths + symbol) as usize);
    const place = load<u32>(at);
    store<u16>(SORTED + 2 * place, symbol);
    store<u32>(at, place + 1);
  }
}
