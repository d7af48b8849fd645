import { spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { noise, photo, record } from '../support/data.js';
import { COMMAND, coldpack, errorOf, folderWith, jsonOf } from './command.js';

const linesOf = (count) => Array.from({ length: count }, (_, i) => JSON.stringify(record(i)));

function sizesOf(name, content) {
  const { values, decodedBytes, coldBytes } = jsonOf('try', `${folderWith({ [name]: content })}/${name}`);
  return { values, decodedBytes, coldBytes };
}

test('the density is that of a real cache', () => {
  const lines = linesOf(40_000);
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0 });
  for (const [i, line] of lines.entries()) cache.set(i, JSON.parse(line));
  const { decoded, cold } = cache.stats().bytes;
  const { values, density } = jsonOf('try', folderWith({ 'orders.ndjson': lines.join('\n') }));
  expect(values).toBe(40_000);
  expect(Math.abs(density / (decoded / cold) - 1)).toBeLessThan(0.1);
});

test('the table has a row for each kind of value, and one for all', async () => {
  const { width, height, data } = photo(200, 100);
  const png = await sharp(data, { raw: { width, height, channels: 4 } })
    .png()
    .toBuffer();
  const folder = folderWith({
    'a.jsonl': linesOf(3).join('\n'),
    'b/B.PNG': png,
    'c.txt': 'text '.repeat(9999),
    '.x': '',
  });
  symlinkSync(folder, `${folder}/b/loop`);
  const { stdout } = coldpack('try', folder);
  expect(stdout).toMatch(/^ +values +mean size +LRU per MiB +coldpack per MiB +density +write +cold read\n/);
  expect(stdout).toMatch(/^JSON +3 .*\nimages +1 +78\.\d KiB .*\nother files +1 .*\nall +5 .*s\n/m);
  expect(stdout).toMatch(/holds \d\.\d times as many/);
});

test('it says when the data gains nothing', () => {
  expect(coldpack('try', folderWith({ 'noise.bin': noise(100_000) })).stdout).toContain('This data gains nothing');
});

test('files as people save them give the same result', () => {
  const lines = [...linesOf(20), '"a\u2028b"'];
  const clean = sizesOf('a.ndjson', `${lines.join('\n')}\n`);
  expect(clean.values).toBe(21);
  expect(sizesOf('A.JSONL', `\ufeff${lines.join('\r\n \r\n')}`)).toEqual(clean);
  expect(sizesOf('A.Json', `\ufeff${lines[0]}\r\n`)).toEqual(sizesOf('a.json', lines[0]));
});

test.each([
  ['a.ndjson', '1\n\n{"a":\n', /a\.ndjson, line 3: .*JSON/],
  ['a.ndjson', Buffer.from('1\n"é"', 'latin1'), /a\.ndjson, line 2: .*utf-8/],
  ['a.json', Buffer.from('\ufeff{}', 'utf16le'), /a\.json: .*utf-8/],
  ['a.png', 'no image', /a\.png: .*image format/],
  ['a.jsonl', '\n', /there are no values in/],
  ['\u001b[2J.json', '{', /\\u001b\[2J\.json: /],
])('bad input is named: %j with %j', (name, content, message) => {
  expect(errorOf('try', folderWith({ [name]: content }))).toMatch(message);
});

test('a path that is not there is named', () => {
  expect(errorOf('try', 'no such file')).toBe('coldpack: no such file does not exist\n');
});

test('a long run shows progress, apart from its result', () => {
  const fastClock = 'data:text/javascript,let now = 0; performance.now = () => (now += 100)';
  const folder = folderWith({ 'a.ndjson': linesOf(50).join('\n') });
  const args = ['--import', fastClock, COMMAND, 'try', folder, '--json'];
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(stderr).toMatch(/^(values so far: \d+\n){2,}$/);
  expect(JSON.parse(stdout).values).toBe(50);
});

test.each([[[]], [['tyr']], [['try']], [['try', '--keys', 'a']], [['inspect', 'a', 'b']], [['clear', 'a', '--tag']]])(
  'the arguments %j get the usage',
  (args) => {
    expect(coldpack(...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(/^coldpack: .*\n\nUsage:/) });
  },
);

test('--help prints the usage', () => {
  expect(coldpack('try', '--help')).toMatchObject({ status: 0, stdout: expect.stringMatching(/^Usage:/) });
});
