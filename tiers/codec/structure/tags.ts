// The first item of each array in a packed tree says what it stands for. docs/format.md has the table.

export const ARRAY = 0;
export const OBJECT = 1;
export const BARE_OBJECT = 2;
export const REFERENCE = 3;
export const UNDEFINED = 4;
export const NEGATIVE_ZERO = 5;
export const BIGINT = 6;
export const UTF16 = 7;
export const DATE = 8;
export const REGEXP = 9;
export const MAP = 10;
export const SET = 11;
export const BINARY = 12;
export const IRREGULAR_ARRAY = 13;
export const INSTANCE = 14;
export const ERROR = 15;
export const URL = 16;
export const KEYED_BINARY = 17;
export const FURTHER = 18;
export const DERIVED = 19;
/** `SHAPE + n` is an object with the keys of the nth `OBJECT` in the same tree. */
export const SHAPE = 32;
