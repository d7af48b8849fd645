// Where pages come from. malloc seldom gives memory back to the system, since one small block keeps all below it.
// A resizable buffer is mapped by itself, and goes back at once.

/** A smaller page is not worth a system call, which also rounds its size up. */
const WORTH_MAPPING = 32 * 1024;

export const pageSource = {
  allocate(length: number): Uint8Array {
    return new Uint8Array(new ArrayBuffer(length, length < WORTH_MAPPING ? {} : { maxByteLength: length }), 0, length);
  },

  free(page: Uint8Array): void {
    const buffer = page.buffer as ArrayBuffer;
    if (buffer.resizable) buffer.resize(0);
  },
};
