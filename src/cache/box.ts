import type { Box } from '../../tiers/store/index.js';
import { count, length, wrong } from '../input/check.js';

const SIDES = { left: length, top: length, width: count, height: count };

/** A typed array's own type, without properties such as `width`, which a crop's `data` does not have. */
type Bare<T, Otherwise> = T extends { subarray(): infer Data } ? Data : Otherwise;

/** The type of a value's pixels, as far as the cache's type of value tells it. */
export type DataOf<V> = unknown extends V
  ? ArrayBufferView
  : V extends { data: infer Data }
    ? Bare<Data, Data>
    : Bare<V, never>;

/** A checked copy of a box, so that no getter of it runs in the middle of a change. */
export function readBox(box: Box): Box {
  if (typeof box !== 'object' || box === null) throw wrong('the box of crop', box, '{ left, top, width, height }');
  const { left, top, width, height } = box;
  const copy = { left, top, width, height };
  for (const side of Object.keys(SIDES) as (keyof Box)[]) SIDES[side](side, copy[side]);
  return copy;
}
