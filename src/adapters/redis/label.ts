// What stands between the stamp and the blob of a value that has tags.
import { readTags } from '../../input/tags.js';
import { STAMP_START } from './protocol.js';

export const LABEL_START = 'cp2:';
/** That, and eight hex digits for the length of the rest: an id, and the tags as JSON. */
export const LABEL_HEAD_BYTES = 12;
/** Twelve hex digits for the time of the write, and the digits of its stamp, which a refresh may replace. */
export const ID_BYTES = 36;

export interface Label {
  id: string;
  tags: readonly string[];
}

const hex = (number: number, digits: number): string => number.toString(16).padStart(digits, '0').slice(-digits);

export function newLabel(stamp: string, tags: readonly string[]): Label {
  return { id: hex(Math.floor(Date.now()), 12) + stamp.slice(STAMP_START.length), tags };
}

export function ageOf(id: string): number {
  return Date.now() - Number.parseInt(id.slice(0, 12), 16);
}

export function labelBytes(tags: readonly string[]): number {
  return tags.length > 0 ? LABEL_HEAD_BYTES + ID_BYTES + Buffer.byteLength(JSON.stringify(tags)) : 0;
}

export function writeLabel({ id, tags }: Label): string {
  return LABEL_START + hex(labelBytes(tags) - LABEL_HEAD_BYTES, 8) + id + JSON.stringify(tags);
}

/** The label that these bytes start with, if they do. Throws if it is damaged, unless `isLenient`. */
export function readLabel(bytes: Buffer, isLenient: boolean = false): { label?: Label; rest: Buffer } {
  if (bytes.toString('latin1', 0, LABEL_START.length) !== LABEL_START) return { rest: bytes };
  const [start, length] = [
    LABEL_HEAD_BYTES,
    Number.parseInt(bytes.toString('latin1', LABEL_START.length, LABEL_HEAD_BYTES), 16),
  ];
  try {
    const tags = readTags('tags', JSON.parse(bytes.toString('utf8', start + ID_BYTES, start + length)));
    const id = bytes.toString('latin1', start, start + ID_BYTES);
    if (!/^[0-9a-f]+$/.test(id)) throw new Error('its id is not hexadecimal');
    return { label: { id, tags }, rest: bytes.subarray(start + length) };
  } catch (error) {
    if (isLenient) return { rest: bytes };
    throw error;
  }
}
