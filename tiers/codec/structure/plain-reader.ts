// Reads plain data with msgpackr, each part after its survey, and a long value in steps.
import { Unpackr } from '#msgpackr';
import { platform } from '#platform';
import type { Steps } from '../../platform/steps.js';
import * as heap from '../../values/heap.js';
import type { Sized } from '../../values/sized.js';
import { SHORT_BYTES } from '../format/limits.js';
import type { KeyList } from './key-lists.js';
import { STEP_BYTES, Survey } from './survey.js';
import { isArray, isMap } from './unpacker.js';

/** Finding the long containers surveys the start of each twice, which a shorter structure would feel. */
const LEAST_IN_STEPS = 16 * STEP_BYTES;

type Add = (item: unknown, i: number) => void;

/** msgpackr makes a `DataView` for each array that it reads from, so short structures are all copied into one. */
let inbox: Uint8Array | undefined;
let unpackr: (Unpackr & { structures?: string[][] }) | undefined;
let canCompile = false;

function createUnpackr(): Unpackr {
  try {
    canCompile = Function('return true')();
  } catch {
    // A page's policy forbids it, and msgpackr does without.
  }
  return new Unpackr({ mapsAsObjects: true, trusted: true } as object);
}

function unpackAll(items: Uint8Array, lists: KeyList[]): unknown[] {
  unpackr ??= createUnpackr();
  unpackr.structures = lists.map(({ keys }) => keys);
  const values = unpackr.unpackMultiple(items) as unknown[];
  // msgpackr keeps its last input, and the strings in it.
  unpackr.unpack(Uint8Array.of(0xc0));
  return values;
}

/** Has msgpackr read runs of short items, and goes into each long one. With `hasKeys`, every other item is a key. */
function* readItems(survey: Survey, count: number, depth: number, hasKeys: boolean, add: Add): Steps<void> {
  const { tree, bytes, lists } = survey;
  for (let i = 0; i < count; ) {
    const start = tree.at;
    const isAtLongItem = survey.runStep(i, count, depth + 1, hasKeys);
    if (tree.at > bytes.length) survey.checkEnd();
    if (tree.at > start) for (const item of unpackAll(bytes.subarray(start, tree.at), lists)) add(item, i++);
    if (isAtLongItem) add(yield* readContainer(survey, depth + 1), i++);
    if (i < count) yield;
  }
}

function* readContainer(survey: Survey, depth: number): Steps<unknown> {
  const [tree, token] = [survey.tree, survey.tree.peek()];
  if (isArray(token)) {
    const array = new Array<unknown>(tree.array());
    survey.heapBytes += heap.arrayBytes(array.length);
    yield* readItems(survey, array.length, depth, false, (item, i) => {
      array[i] = item;
    });
    return array;
  }
  const keys = isMap(token) ? undefined : survey.list(token).keys;
  const count = keys?.length ?? tree.map();
  const object: Record<string, unknown> = {};
  survey.heapBytes += heap.dictionaryBytes(count);
  let key = '';
  yield* readItems(survey, keys ? count : 2 * count, depth, !keys, (item, i) => {
    if (!keys && i % 2 === 0) key = item as string;
    else object[keys ? keys[i] : key] = item;
  });
  return object;
}

function sizedAs(value: unknown, { heapBytes }: Survey): Sized {
  return { value, bytes: heapBytes, decodedBytes: heapBytes, binaries: [], isPlain: true, isSimple: true };
}

/** The inverse of `packPlain`, for up to `SHORT_BYTES`. The value keeps no view of `structure`. */
export function unpackPlain(structure: Uint8Array, dictionary?: Uint8Array): Sized {
  unpackr ??= createUnpackr();
  const survey = new Survey(structure, dictionary, canCompile);
  survey.run();
  unpackr.structures = survey.lists.map(({ keys }) => keys);
  inbox ??= platform.ownBytes(SHORT_BYTES);
  inbox.set(structure);
  return sizedAs(unpackr.unpack(inbox, { start: survey.start, end: structure.length }), survey);
}

/** The same for any length. */
export function* unpackLongPlain(structure: Uint8Array, mayPause: boolean): Steps<Sized> {
  unpackr ??= createUnpackr();
  const survey = new Survey(structure, undefined, canCompile);
  if (!mayPause || structure.length < LEAST_IN_STEPS) {
    survey.run();
    return sizedAs(unpackAll(structure.subarray(survey.start), survey.lists)[0], survey);
  }
  const values: unknown[] = [];
  yield* readItems(survey, 1, -1, false, (value) => values.push(value));
  survey.checkEnd();
  return sizedAs(values[0], survey);
}
