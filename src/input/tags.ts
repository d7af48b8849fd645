import { NO_TAGS } from '../../tiers/table/tags.js';
import { wrong } from './check.js';

export { NO_TAGS };

const MAX_TAGS = 1024;
const MAX_TAG_LENGTH = 4096;

export function checkTag(name: string, tag: unknown): void {
  if (typeof tag !== 'string') throw wrong(name, tag, 'a string');
  if (tag.length > MAX_TAG_LENGTH)
    throw new RangeError(`${name} has ${tag.length} characters: a tag may have up to ${MAX_TAG_LENGTH}`);
}

/** Checks a list of tags, and gives a copy with each of them once. */
export function readTags(name: string, tags: unknown): readonly string[] {
  if (!Array.isArray(tags)) throw wrong(name, tags, 'an array of strings');
  if (tags.length === 0) return NO_TAGS;
  for (const [i, tag] of tags.entries()) checkTag(`${name}[${i}]`, tag);
  const distinct = [...new Set<string>(tags)];
  if (distinct.length > MAX_TAGS)
    throw new RangeError(`${name} has ${distinct.length} tags: an entry may have up to ${MAX_TAGS}`);
  return distinct;
}
