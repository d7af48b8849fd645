// The recipes for rows, dates and DTOs, on more than their samples in docs/recipes.md show.
import assert from 'node:assert/strict';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { NestFactory } from '@nestjs/core';
import { Decimal } from '@prisma/client-runtime-utils';
import { TieredCache } from 'coldpack';
import { KeyvColdpack } from 'coldpack/keyv';
import dayjs from 'dayjs';
import 'dayjs/locale/de.js';
import timezone from 'dayjs/plugin/timezone.js';
import utc from 'dayjs/plugin/utc.js';
import { relations } from 'drizzle-orm';
import { blob, integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { drizzle } from 'drizzle-orm/sqlite-proxy';
import Keyv from 'keyv';
import { DateTime } from 'luxon';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fakeTier } from '../support/shared.js';

dayjs.extend(utc);
dayjs.extend(timezone);

const create = (options) => new TieredCache({ maxBytes: '4MiB', ...options });

/** A loaded value as it comes back hot, cold, and from a shared tier to another cache. */
async function fromEachTier(load, classes = []) {
  const shared = fakeTier();
  const cache = create({ classes, shared });
  await cache.fetch('k', load);
  await cache.flush();
  const hot = cache.get('k');
  cache.demote();
  return [hot, cache.get('k'), await create({ classes, shared: fakeTier(shared.entries) }).fetch('k')];
}

/** The `classes` that the refusal of a value says to add. */
function suggestedFor(value) {
  try {
    create().set('k', value);
  } catch ({ message }) {
    return new Function('dayjs', 'DateTime', 'Decimal', `return ${message.split('classes: ')[1]}`)(
      dayjs,
      DateTime,
      Decimal,
    );
  }
  throw new Error('the value was not refused');
}

describe("drizzle's rows", () => {
  const users = sqliteTable('users', {
    id: integer().primaryKey(),
    joined: integer({ mode: 'timestamp_ms' }),
    isAdmin: integer({ mode: 'boolean' }),
    settings: text({ mode: 'json' }),
    avatar: blob({ mode: 'buffer' }),
    visits: blob({ mode: 'bigint' }),
  });
  const posts = sqliteTable('posts', { id: integer().primaryKey(), author: integer() });
  const schema = {
    users,
    posts,
    ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
    ofPosts: relations(posts, ({ one }) => ({ user: one(users, { fields: [posts.author], references: [users.id] }) })),
  };
  const columns = [7, 1e12, 1, '{"theme":["dark"]}', Buffer.of(1, 2), Buffer.from('9007199254740993')];
  const user = {
    id: 7,
    joined: new Date(1e12),
    isAdmin: true,
    settings: { theme: ['dark'] },
    avatar: Buffer.of(1, 2),
    visits: 9007199254740993n,
  };

  test.each([
    ['a select', [], (db) => db.select().from(users), user],
    ['a join', [null, null], (db) => db.select().from(users).leftJoin(posts), { users: user, posts: null }],
    [
      'a relational query',
      ['[[1,7]]'],
      (db) => db.query.users.findMany({ with: { posts: true } }),
      { ...user, posts: [{ id: 1, author: 7 }] },
    ],
  ])('of %s come back exactly, and the query runs once', async (_name, more, query, row) => {
    const run = vi.fn(async () => ({ rows: [[...columns, ...more]] }));
    for (const rows of await fromEachTier(() => query(drizzle(run, { schema })))) assert.deepEqual(rows, [row]);
    expect(run).toHaveBeenCalledTimes(1);
  });
});

test.each(['19.90', '-0', 'NaN', '1e-30', '123456789012345678901234567890.123456789'])(
  "Prisma's Decimal %s comes back exactly, by the codec that its refusal suggests",
  async (digits) => {
    const row = { id: 1n, total: new Decimal(digits), bytes: Uint8Array.of(1), at: new Date(5) };
    for (const found of await fromEachTier(() => row, suggestedFor(row))) assert.deepEqual(found, row);
  },
);

test.each([
  ['local', dayjs(1e12)],
  ['in UTC', dayjs.utc(1e12)],
  ['in a zone and a locale', dayjs(1e12).tz('Asia/Tokyo').locale('de')],
  ['invalid', dayjs('never')],
])('a dayjs date that is %s reads the same from each tier', async (_name, date) => {
  const read = (each) => ({ json: each.toJSON(), later: each.add(1, 'month').format('MMMM D HH:mm Z') });
  for (const found of await fromEachTier(() => date, suggestedFor(date))) expect(read(found)).toEqual(read(date));
});

test.each([
  ['local', DateTime.fromMillis(1e12)],
  ['in UTC', DateTime.utc(2026, 3, 1)],
  ['at an offset', DateTime.fromISO('2026-03-01T09:00+05:30', { setZone: true })],
  ['in an hour that comes twice', DateTime.fromISO('2026-10-25T01:30Z', { zone: 'Europe/Berlin' })],
  [
    'in another calendar',
    DateTime.utc(2026).reconfigure({ locale: 'th', numberingSystem: 'thai', outputCalendar: 'islamic' }),
  ],
  ['invalid', DateTime.fromISO('never')],
])('a luxon date that is %s reads the same from each tier', async (_name, date) => {
  const read = (each) => ({
    json: each.toJSON(),
    later: each.plus({ months: 6 }).toLocaleString(DateTime.DATETIME_FULL),
  });
  for (const found of await fromEachTier(() => date, suggestedFor(date))) expect(read(found)).toEqual(read(date));
});

describe("through Nest's cache manager", () => {
  class AddressDto {
    city = 'London';
  }
  class UserDto {
    passwordHash = 'secret';
    addresses = [new AddressDto()];
    joined = new Date(5);
    toJSON() {
      return { addresses: this.addresses };
    }
  }

  async function start(classes, shared) {
    const onError = vi.fn();
    const cache = create({ classes, shared, copy: true, onError });
    const store = new KeyvColdpack(cache);
    const keyv = new Keyv({ store, serialize: undefined, deserialize: undefined, throwOnErrors: true });
    const app = await NestFactory.createApplicationContext(CacheModule.register({ stores: [keyv] }), { logger: false });
    onTestFinished(() => app.close());
    return { cache, onError, manager: app.get(CACHE_MANAGER) };
  }

  test('a DTO is loaded once, and comes back as an instance that its caller may change', async () => {
    const { cache, manager } = await start([UserDto, AddressDto]);
    const load = vi.fn(() => new UserDto());
    for (const isCold of [false, false, true, false]) {
      if (isCold) cache.demote();
      const user = await manager.wrap('user', load);
      assert.deepEqual(user, new UserDto());
      user.addresses.pop();
    }
    expect(load).toHaveBeenCalledTimes(1);
  });

  test('clear reaches the shared tier, and spares the keys there that are not its own', async () => {
    const shared = fakeTier();
    const { cache, manager } = await start([UserDto, AddressDto], shared);
    await manager.set('user', new UserDto());
    cache.set('other', 1);
    cache.clear({ local: true });
    expect(await manager.get('user')).toBeInstanceOf(UserDto);
    await manager.clear();
    expect(await manager.get('user')).toBeUndefined();
    expect([...shared.entries.keys()]).toEqual(['other']);
  });

  test('a class that was left out is an error that says what to add', async () => {
    const { manager, onError } = await start([UserDto]);
    const cure = /addresses\[0\] is an instance of AddressDto.* classes: \[AddressDto\]/;
    await expect(manager.set('user', new UserDto())).rejects.toThrow(cure);
    expect(onError.mock.calls[0][0].message).toMatch(cure);
  });
});
