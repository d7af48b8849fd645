import { afterEach, expect, test, vi } from 'vitest';
import { platform } from '#platform';
import { PageSource } from '../../tiers/memory/page-source.js';

const MiB = 1024 * 1024;
const PAGE = MiB / 4;

afterEach(() => vi.restoreAllMocks());

/** A source whose malloc has `holes` bytes that were used before, and after those only new memory. */
function create(holes, maxRss) {
  const held = new Set();
  vi.spyOn(platform, 'ownBytes').mockImplementation((length) => {
    const bytes = new Uint8Array(length).fill(held.size * length < holes ? 1 : 0);
    held.add(bytes.buffer);
    return bytes;
  });
  const source = new PageSource((buffer) => held.delete(buffer), maxRss);
  const take = (bytes) => Array.from({ length: bytes / PAGE }, () => source.allocate(PAGE));
  return { source, held, take };
}

const bytesFromMalloc = (pages) => pages.filter((page) => !page.buffer.resizable).length * PAGE;

test.each([0, 4 * MiB])('with %i bytes of holes in malloc, pages are mapped, and emptied when freed', (holes) => {
  const { source, held, take } = create(holes);
  const pages = take(16 * MiB);
  expect([bytesFromMalloc(pages), held.size]).toEqual([0, 0]);
  for (const page of pages) source.free(page);
  expect(pages.filter((page) => page.buffer.byteLength > 0)).toEqual([]);
});

test('pages fill most of large holes, and no more', () => {
  const { source, held, take } = create(64 * MiB);
  const pages = take(96 * MiB);
  expect(bytesFromMalloc(pages)).toBeGreaterThanOrEqual(48 * MiB);
  expect(bytesFromMalloc(pages)).toBeLessThanOrEqual(64 * MiB);
  for (const page of pages) source.free(page);
  expect(held.size).toBe(0);
});

test.each([
  [24, 0],
  [96, 64],
])('under a ceiling of 256 MiB, pages leave an eighth of it alone: of %i MiB of holes they take %i', (holes, taken) => {
  const { take } = create(holes * MiB, 256 * MiB);
  expect(Math.abs(bytesFromMalloc(take(80 * MiB)) / MiB - taken)).toBeLessThanOrEqual(Math.min(taken, 12));
});
