// The limits of the blob format. A writer keeps to them, so a reader can refuse whatever does not.

/** The most decoded bytes in one strip. */
export const STRIP_BYTES = 384 * 1024;
/** The widest row that the pixel filter takes, in pixels. */
export const MAX_WIDTH = 16384;
/** A binary of this size or more is a section of its own, with its own filter. */
export const SECTION_BYTES = 4096;
/** The same in a blob whose parts repeat each other. Of longer ones, too little is within deflate's reach of the next. */
export const JOINED_SECTION_BYTES = 64 * 1024;
/** In plain data, the byte for a record with the first list of keys, and the most lists. */
export const FIRST_RECORD = 0x40;
export const MAX_KEY_LISTS = 64;
export const MAX_KEY_LIST_BYTES = 4096;
/** The most decoded bytes in a short blob. */
export const SHORT_BYTES = 8192;
/** The most decoded bytes in any blob. */
export const MAX_DECODED_BYTES = 2 ** 31 - 1;
/** Decoded bytes for each byte of a blob. Deflate itself cannot pass 1,032. */
export const MAX_EXPANSION = 1100;
/** The size of deflate's window, and so of the longest useful dictionary. */
export const MAX_DICTIONARY_BYTES = 32 * 1024;

// The rest are the kernel's, and no limits of the format.

/** Deflate cannot shorten a strip of fewer bytes by enough to repay the call. */
export const TINY_BYTES = 128;
/** How many dictionaries it keeps at hand. */
export const WINDOWS = 8;
/** The places of a strip that an estimate looks at. It is odd, so that they are in different columns. */
export const ESTIMATED_PARTS = 31;
