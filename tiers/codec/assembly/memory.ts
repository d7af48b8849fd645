// The two regions that a strip moves between. Loops work in whole vectors and run past their data, so each has slack.
import { MAX_DICTIONARY_BYTES, MAX_WIDTH, STRIP_BYTES } from '../format/limits';

const SLACK = 16384;
const REGION = STRIP_BYTES + SLACK;
/**
 * Room to run over into. The pixel filter works on up to 15 rows past the last. The inflater checks its place
 * only between blocks, by when a stream that lies may have led it two bytes on for each byte of output.
 */
const OVERRUN = 15 * MAX_WIDTH + 2 * REGION;
/** Room to read before the start: a row of a plane, or as far as a match reaches. */
const LEAD = MAX_DICTIONARY_BYTES;

/** A strip as it is outside: its own bytes, or deflated. */
export const OUTER: usize = memory.data(LEAD + 2 * REGION + OVERRUN, 64) + LEAD;
/** A strip as planes of residuals. */
export const PLANES: usize = OUTER + REGION;
/** A deflated strip, while another way is tried, or a sample of residuals. Only the inflater runs this far over. */
export const STASH: usize = PLANES + REGION + 15 * MAX_WIDTH;
