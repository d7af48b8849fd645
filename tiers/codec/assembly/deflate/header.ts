// Writes the lengths of a block's codes.
import { END_OF_BLOCK, HEADER_ORDER, HEADER_SYMBOLS, SYMBOLS } from './alphabet';
import { assignCodes, chooseLengths } from './huffman';
import { put, putBits } from './output';

/** Two bytes each: a symbol, and its extra bits. */
const TOKENS = memory.data(2 * 320, 8);
const COUNTS = memory.data(4 * HEADER_SYMBOLS, 8);
const LENGTHS = memory.data(HEADER_SYMBOLS, 8);
const CODES = memory.data(8 * HEADER_SYMBOLS, 8);

/** Run-length codes the lengths into `TOKENS`, and returns where they end. */
function tokenize(lengths: usize, count: u32): usize {
  let end = TOKENS;
  memory.fill(COUNTS, 0, 4 * HEADER_SYMBOLS);
  for (let i: u32 = 0; i < count; end += 2) {
    const length = load<u8>(lengths + i) as u32;
    const longest: u32 = length === 0 ? 138 : i > 0 && (load<u8>(lengths + i - 1) as u32) === length ? 6 : 1;
    let run: u32 = 1;
    while (run < longest && i + run < count && (load<u8>(lengths + i + run) as u32) === length) run++;
    if (run < 3) run = 1;
    const symbol = run === 1 ? length : length > 0 ? 16 : run < 11 ? 17 : 18;
    store<u8>(end, symbol);
    store<u8>(end, run - (symbol === 18 ? 11 : 3), 1);
    store<u32>(COUNTS + 4 * symbol, load<u32>(COUNTS + 4 * symbol) + 1);
    i += run;
  }
  return end;
}

/** `lengths` has those of the literals and match lengths, and room for those of the distances after them. */
export function putHeader(lengths: usize, distanceLengths: usize, distances: u32, isLast: bool): void {
  let symbols = SYMBOLS;
  while (symbols > END_OF_BLOCK + 1 && load<u8>(lengths + symbols - 1) === 0) symbols--;
  memory.copy(lengths + symbols, distanceLengths, distances);
  const end = tokenize(lengths, symbols + distances);
  chooseLengths(COUNTS, HEADER_SYMBOLS, 7, LENGTHS);
  assignCodes(LENGTHS, HEADER_SYMBOLS, CODES);

  let given = HEADER_SYMBOLS;
  while (load<u8>(LENGTHS + load<u8>(HEADER_ORDER + given - 1)) === 0) given--;
  putBits(isLast ? 5 : 4, 3);
  putBits(symbols - 257, 5);
  putBits(distances - 1, 5);
  putBits(given - 4, 4);
  for (let i: u32 = 0; i < given; i++) putBits(load<u8>(LENGTHS + load<u8>(HEADER_ORDER + i)), 3);
  for (let token = TOKENS; token < end; token += 2) {
    const symbol = load<u8>(token) as u32;
    put(load<u64>(CODES + 8 * symbol));
    if (symbol >= 16) putBits(load<u8>(token, 1), symbol === 16 ? 2 : symbol === 17 ? 3 : 7);
  }
}
