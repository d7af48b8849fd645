// Text gains from no filter. A few hundred bytes show that, which is far quicker than trying the filters.
import { MAX_CHANNELS } from './rows.js';

const [SPOTS, SPOT_BYTES] = [5, 64];
/** Letters are at least this far apart on average. In an image, a byte is nearer to that of the pixel before. */
const LEAST_DIFFERENCE = 12;

/** Whether a binary of at least `SECTION_BYTES` is mostly ASCII. False for other scripts, whose filters are then tried. */
export function isText(bytes: Uint8Array): boolean {
  const differences = new Array<number>(MAX_CHANNELS).fill(0);
  let others = 0;
  for (let spot = 0; spot < SPOTS; spot++) {
    const start = Math.floor(((spot + 0.5) * bytes.length) / SPOTS);
    for (let at = start; at < start + SPOT_BYTES; at++) {
      const byte = bytes[at];
      if (byte < 32 && byte !== 9 && byte !== 10 && byte !== 13) return false;
      if (byte > 126) others++;
      for (let lag = 0; lag < MAX_CHANNELS; lag++) differences[lag] += Math.abs(byte - bytes[at - 1 - lag]);
    }
  }
  return 8 * others <= SPOTS * SPOT_BYTES && Math.min(...differences) >= LEAST_DIFFERENCE * SPOTS * SPOT_BYTES;
}
