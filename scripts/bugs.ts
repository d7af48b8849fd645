// Bugs to plant, one at a time and only in memory, to show that the model test can fail.

/** A file, some of its text, what replaces that, and for the model of the shared tiers the tier that shows it. */
type Bug = [file: string, text: string, replacement: string, tier?: string];

export const BUGS: Record<string, Bug> = {
  'a leased buffer is recycled': ['tiers/hot/decoded.ts', '--this.holders > 0', '--this.holders > this.leases'],
  'what get handed out is recycled': [
    'tiers/hot/decoded.ts',
    'this.buffers !== undefined && !this.isGivenAway',
    'false',
  ],
  'a buffer under two keys is recycled': ['tiers/pool/ownership.ts', 'ownership.holders++', 'ownership.holders = 1'],
  'a second release counts': ['tiers/store/leases.ts', 'if (unreleased.unregister(release))', ''],
  'a replaced value keeps its old blob': [
    'tiers/store/placement.ts',
    'cold.remove(slot);\n      this.touch',
    'this.touch',
  ],
  'a late load beats a set': ['tiers/work/tickets.ts', "['inflation', 'load', ", "['inflation', "],
  'a late setAsync beats a set': ['tiers/work/tickets.ts', "'write', 'restore']", "'restore']"],
  'a late inflation beats a set': ['tiers/store/reads.ts', 'flight.isSuperseded ? NONE : ', ''],
  'a moved block is lost': [
    'tiers/cold/pages.ts',
    'if ((back & END) !== SLOT) this.#setLink(back, NEXT, address);',
    'if ((back & END) !== SLOT);',
  ],
  'a reader loses a moved block': ['tiers/cold/pages.ts', 'if (cursor.first === old) cursor.first = address;', ''],
  'a blob is freed under its reader': ['tiers/cold/pages.ts', 'cursor.first !== first', 'true'],
  'a shared blob is freed early': [
    'tiers/cold/cold.ts',
    'if (heir === NONE) this.#pages.free',
    'if (true) this.#pages.free',
  ],
  'a demoted lease is not charged': [
    'tiers/hot/hot.ts',
    'this.leasedOnlyBytes += sign * charge',
    'this.leasedOnlyBytes += 0',
  ],
  'renumbering loses the expiry': ['tiers/table/entries.ts', 'this.expiresAt(from)', 'Infinity'],
  'a use puts off the ttl': ['tiers/table/expiry.ts', 'Math.min(this.#deadlines[slot], now', 'Math.min(now'],
  'a value that was set leaves early': ['tiers/table/entries.ts', '(this.#marks[slot] & LOADED) > 0', 'true'],
  "a named policy's order is broken": ['tiers/store/admission.ts', "isOrdered ? 'stay' : 'skip'", "'skip'"],
  'an eviction does not wait for a demotion': [
    'tiers/store/planner.ts',
    'isShort && !canWait && now.queued > 0',
    'false',
  ],
  'the sizer is not charged': ['tiers/store/tiers.ts', '(sizer?.bytes ?? 0) + ', ''],
  'an entry that stays cold loses its blob': [
    'tiers/store/placement.ts',
    'if (!promotes) return;',
    'if (!promotes) return void (admission.keepsBlobs || cold.remove(slot));',
  ],
  'a replaced value keeps its old tags': ['tiers/store/placement.ts', '      tiers.tags.remove(slot);', ''],
  'renumbering loses the tags': ['tiers/store/tiers.ts', 'this.expiry, this.tags])', 'this.expiry])'],
  'deleteTag misses a load': [
    'src/cache/writing.ts',
    'ticket.hasDeletedTag = write.isUncached = true',
    'ticket.hasDeletedTag = true',
  ],
  'deleteTag misses a waiting write': ['src/cache/deleting.ts', 'store.tickets.keysWaitingWith(tag)', '[]'],
  'a fetch joins a load whose tag has been deleted': ['src/cache/loading.ts', 'isLate ?', 'false ?'],
  'deleteWhere misses a load': ['src/cache/deleting.ts', '[loading, stored]', '[stored]'],
  'clear stays local': ['src/cache/deleting.ts', 'if (isLocal) for', 'if (true) for', 'threads'],
  'deleteWhere stays local': ['src/cache/deleting.ts', 'tests: [isDeletedLater]', 'tests: []', 'threads'],
  'a queued write outlives its delete': [
    'src/adapters/shared/changes.ts',
    'this.outbox?.cancel(deletion);',
    '',
    'disk',
  ],
  'a delete overtakes a write': [
    'src/adapters/shared/deletes.ts',
    ' || this.#parts.isWriting(debt.deletion)',
    '',
    'disk',
  ],
  'a read passes a delete that is owed': [
    'src/adapters/shared/deletes.ts',
    'if (this.size === 0) return debts;',
    'return debts;',
    'disk',
  ],
  'too many deletes are dropped': [
    'src/adapters/shared/deletes.ts',
    "this.add({ kind: 'all' }, false);",
    'for (const debt of this.#due.values()) debt.wave?.leave() ?? this.#take(debt);',
    'disk',
  ],
  'a fetch does not hear of a flush': ['src/cache/cache.ts', 'if (lag) await lag;', '', 'disk'],
  'a delete that has failed is given up': [
    'src/adapters/shared/deletes.ts',
    'this.#owe(Object.assign(each, { error, wave: undefined }));',
    '',
    'redis',
  ],
  'flush hides a delete that has failed': [
    'src/adapters/shared/link.ts',
    'if (cause) throw new Error(`a delete',
    'if (false) throw new Error(`a delete',
    'redis',
  ],
  'an older snapshot goes unnoticed': ['src/adapters/redis/marks.ts', 'if (isSound) return;', 'return;', 'redis'],
};
