// Usage: fuzz.ts blob|dump|stream count. Throws on the first input that is mishandled.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { addExtension, pack as packTree } from 'msgpackr';
import { Checksum, HEAD_BYTES } from '../../src/cache/dump/format.js';
import { Codec } from '../../tiers/codec/codec.js';
import { NO_FILTER } from '../../tiers/codec/filters/filter.js';
import { JOINED, PLAIN, STORED, TAGGED, writeShort } from '../../tiers/codec/format/blob.js';
import { writeUint32 } from '../../tiers/codec/format/bytes.js';
import { MAX_EXPANSION, STRIP_BYTES } from '../../tiers/codec/format/limits.js';
import { kernel } from '../../tiers/codec/kernels/best.js';
import { flatten } from '../../tiers/codec/structure/flatten.js';
import { platform } from '../../tiers/platform/node.js';
import { atOnce } from '../../tiers/platform/steps.js';
import { Classes } from '../../tiers/values/classes.js';
import { ROOT, random } from '../support/data.js';
import { fixtureClasses, fixtureEntries, secondFixtureEntries } from '../support/fixture.js';
import { audit, blobOf, UNPOOLED } from '../support/inside.js';
import { planesOf, SHAPES } from '../support/residuals.js';

const next = random(Number(process.env.COLDPACK_SEED ?? 8));
const below = (limit) => Math.floor(next() * limit);
const pick = (list) => list[below(list.length)];
const HUGE = [
  [0xff, 0xff, 0xff, 0xff, 0x07],
  [0xff, 0xff, 0xff, 0x7f],
  [0xdd, 0xff, 0xff, 0xff, 0xff],
  [0xce, 1, 0xff, 0, 0],
  [0xd4, 0x72, 0x40],
  [0xd4, 5, 0],
  [0x81, 0xa9, ...Buffer.from('__proto__')],
  Array(1001).fill(0x91),
];

function mutate(original) {
  let bytes = Buffer.from(original);
  for (let edits = 1 + below(2); edits > 0; edits--) {
    // Half the edits fall near the start, where the sizes are.
    const at = below(next() < 0.5 ? Math.min(48, bytes.length) : bytes.length);
    const kind = below(8);
    if (kind < 4) bytes[at] ^= 1 << below(8);
    else if (kind === 4) bytes = bytes.subarray(0, at);
    else if (kind === 5) bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(below(bytes.length))]);
    else bytes = Buffer.concat([bytes.subarray(0, at), Buffer.from(pick(HUGE)), bytes.subarray(at + below(6))]);
  }
  return bytes;
}

function sealBlob(bytes) {
  if (bytes.length > 4) writeUint32(bytes, bytes.length - 4, platform.crc32(bytes.subarray(0, -4), 0));
  return bytes;
}

function sealDump(bytes) {
  const checksum = new Checksum();
  checksum.add(bytes.subarray(0, 9));
  const seal = (start, end) => {
    checksum.add(bytes.subarray(start, end));
    writeUint32(bytes, end, checksum.value);
    return end + 4;
  };
  for (let at = 9; at + HEAD_BYTES <= bytes.length; ) {
    const body = at + HEAD_BYTES + bytes.readUInt32LE(at + 2);
    const end = body + bytes.readUInt32LE(at + 6);
    if (bytes[at] === 1 && bytes[at + 1] === 0) sealBlob(bytes.subarray(body, end));
    at = seal(seal(at, at + HEAD_BYTES - 4), end);
  }
  return bytes;
}

function tree(depth) {
  if (depth === 0 || next() < 0.4)
    return pick([
      0,
      1,
      2,
      11,
      2 ** 25,
      2 ** 32 - 1,
      -1,
      0.5,
      null,
      '',
      'ff',
      '__proto__',
      'length',
      'Label',
      'Error',
      '(',
    ]);
  return [pick([below(19), below(19), 32, 33]), ...Array.from({ length: below(5) }, () => tree(depth - 1))];
}

function expectClear(error) {
  assert.match(error.message, /\b(blob|dump)\b/, error.stack);
}

const entries = fixtureEntries();
const codec = new Codec(fixtureClasses, undefined, UNPOOLED);
const later = secondFixtureEntries();
const blobs = [...entries.slice(0, 8), ...later.slice(0, 4)].map(([, value]) => blobOf(codec, value));
const structure = atOnce(
  flatten({ value: entries[0][1], treeObjects: 0 }, new Classes(fixtureClasses)),
).structure.slice();
const plain = [later[0][1], later[1][1].slice(0, 70)].map(
  (value) => atOnce(flatten({ value, treeObjects: 0, isPlain: true }, new Classes([]))).structure,
);
const dumps = [
  ['v1', entries],
  ['v2', later],
].map(([name, held]) => [readFileSync(`${ROOT}test/fixtures/${name}.dump`), new Map(held)]);
// The host's, which no blob may reach.
for (let type = 0; type < 256; type++) addExtension({ type, unpack: () => assert.fail('an extension was called') });

function fuzzBlob() {
  const way = below(6);
  const original = pick(blobs);
  const payload = way === 2 ? mutate(structure) : way === 3 ? packTree(tree(4)) : mutate(pick(plain));
  const layout = way > 3 ? PLAIN : pick([TAGGED, JOINED]);
  const bytes =
    way === 0
      ? mutate(original)
      : way === 1
        ? sealBlob(mutate(original))
        : writeShort({ layout, method: STORED, length: payload.length, payload }, 0);
  let allocated = 0;
  try {
    codec.decode({ bytes }, (length) => {
      allocated += length;
      return new Uint8Array(length);
    });
  } catch (error) {
    expectClear(error);
    return true;
  } finally {
    assert(allocated <= bytes.length * MAX_EXPANSION, `${bytes.length} bytes made it allocate ${allocated}`);
  }
  assert(way > 0 || Buffer.compare(bytes, original) === 0, 'a damaged blob was accepted');
  return false;
}

async function fuzzDump() {
  const isSealed = next() < 0.7;
  const [dump, expected] = pick(dumps);
  const errors = [];
  const cache = new TieredCache({
    maxBytes: '1MiB',
    classes: fixtureClasses,
    now: () => 0,
    onError: (error) => errors.push(error),
  });
  const refusal = await cache.load(isSealed ? sealDump(mutate(dump)) : mutate(dump)).then(
    () => {},
    (error) => error,
  );
  audit(cache);
  for (const [key, value] of cache) if (!isSealed) assert.deepEqual(value, expected.get(key));
  for (const error of refusal ? [refusal, ...errors] : errors) expectClear(error);
  return refusal !== undefined;
}

const streams = Object.keys(SHAPES).flatMap((shape, seed) =>
  [300, 20000].flatMap((count) => {
    const filter = { kind: 'samples', size: 2, near: 0, far: 0 };
    const planes = planesOf([shape, 'skewed'], count, seed);
    const own = kernel().deflate(kernel().undoFilter(planes, filter).slice(), filter, 'residuals').slice();
    return [own, own, zlib.deflateRawSync(planes)].map((stream) => ({ stream, length: planes.length }));
  }),
);

/** Our reader must give just what zlib does, or refuse as zlib does. */
function fuzzStream() {
  const original = pick(streams);
  // Backwards, the edits fall on the index.
  const stream = next() < 0.7 ? mutate(original.stream) : mutate(original.stream.toReversed()).reverse();
  let expected;
  try {
    expected = zlib.inflateRawSync(stream, { maxOutputLength: 100000 });
  } catch {}
  const length = expected?.length > 0 && next() < 0.9 ? expected.length : pick([original.length, STRIP_BYTES]);
  let result;
  try {
    result = kernel().inflate(stream, length, NO_FILTER);
  } catch (error) {
    expectClear(error);
    assert.notEqual(expected?.length, length, 'a stream that zlib reads was refused');
    return true;
  }
  assert(expected && Buffer.compare(result, expected) === 0, 'a stream gave other bytes than zlib gives');
  return false;
}

const inputs = Number(process.argv[3]);
const start = process.memoryUsage.rss();
const prototypes = () => [Object.prototype, Array.prototype].map((prototype) => Reflect.ownKeys(prototype));
const pristine = prototypes();
let refused = 0;
for (let i = 0; i < inputs; i++) {
  if (await { blob: fuzzBlob, dump: fuzzDump, stream: fuzzStream }[process.argv[2]]()) refused++;
  // zlib finishes with a failed stream on the next turn of the event loop.
  if (i % 100 === 0) await new Promise(setImmediate);
}
assert.deepEqual(prototypes(), pristine);
console.log(JSON.stringify({ inputs, refused, peakGrowth: process.resourceUsage().maxRSS * 1024 - start }));
