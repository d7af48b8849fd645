import { createReadStream } from 'node:fs';
import { readDump } from '../cache/dump/read.js';
import { inUnits } from '../cache/summary.js';
import { FolderReader, type Listed } from './folder.js';
import { counted, figure, printable, table, toJson, withProgress } from './terminal.js';
import { statOf } from './values.js';

const LISTED_GROUPS = 10;
/** What the counts of tags may take, and what one takes beside its text. */
const [MOST_GROUP_BYTES, GROUP_BYTES] = [16 * 1024 * 1024, 128];

type Group = { name: string; entries: number; bytes: number };

/** Totals by tag or by version, in bounded memory. */
class Groups {
  /** False once the smallest have had to be forgotten. A total may then be too low. */
  isExact = true;
  #groups = new Map<string, Group>();
  #bytes = 0;

  add(name: string, bytes: number): void {
    const group = this.#groups.get(name) ?? { name, entries: 0, bytes: 0 };
    group.bytes += bytes;
    if (group.entries++ > 0) return;
    this.#groups.set(name, group);
    this.#bytes += GROUP_BYTES + name.length;
    if (this.#bytes < MOST_GROUP_BYTES) return;
    const kept = this.largest(this.#groups.size / 2);
    this.#groups = new Map(kept.map((each) => [each.name, each]));
    this.#bytes = kept.reduce((sum, each) => sum + GROUP_BYTES + each.name.length, 0);
    this.isExact = false;
  }

  largest(count: number): Group[] {
    return [...this.#groups.values()].sort((a, b) => b.bytes - a.bytes).slice(0, count);
  }
}

async function* entriesOfDump(path: string): AsyncGenerator<Listed> {
  let [version, shift] = ['', 0];
  try {
    for await (const item of readDump(createReadStream(path), () => Infinity)) {
      if ('origin' in item) version = item.origin.version;
      else if ('clocks' in item) shift = item.clocks.timeOfDay - item.clocks.own;
      else {
        const { blob, tags, expiresAt } = item.entry;
        yield { key: item.key, bytes: blob.bytes.length, version, tags, expiresAt: expiresAt + shift };
      }
    }
  } catch (error) {
    throw new Error(`${path}: ${(error as Error).message}`);
  }
}

/** A key that JSON has no form for, such as a BigInt or `NaN`, is given as text. */
function describe({ key, bytes, version, tags, expiresAt }: Listed, json: boolean | undefined): string {
  const expires: string | null = new Date(expiresAt).toJSON();
  const name = typeof key === 'string' || Number.isFinite(key) ? key : String(key);
  if (json) return toJson({ key: name, bytes, version: version || null, tags, expires });
  const notes = [
    version && `version ${toJson(version)}`,
    tags.length > 0 && `tags ${toJson(tags)}`,
    expires && `until ${expires}`,
  ];
  return [toJson(name), inUnits(bytes), ...notes].filter(Boolean).join('  ');
}

function tableOf(title: string, groups: Group[]): string {
  const rows = groups.map(({ name, entries, bytes }) => [
    name ? toJson(name) : '(none)',
    figure(entries),
    inUnits(bytes),
  ]);
  return rows.length > 0 ? `\n${table([[title, 'entries', 'blobs'], ...rows])}` : '';
}

export async function* inspect(
  path: string,
  { keys, json }: { keys?: boolean; json?: boolean },
): AsyncGenerator<string> {
  const stats = statOf(path);
  const folder = stats.isDirectory() ? new FolderReader(path) : undefined;
  const counts = { entries: 0, bytes: folder?.bytes ?? stats.size, expired: 0, unreadable: 0 };
  const [byVersion, byTag, now] = [new Groups(), new Groups(), Date.now()];
  const all = folder?.entries() ?? entriesOfDump(path);
  // A listing on a terminal shows its own progress.
  for await (const entry of keys && process.stdout.isTTY ? all : withProgress(all, 'entries')) {
    if (entry.expiresAt <= now) {
      counts.expired++;
      continue;
    }
    if (keys && json) yield `${counts.entries === 0 ? '{"keys":[' : ','}\n${describe(entry, json)}`;
    else if (keys) yield `${describe(entry, json)}\n`;
    counts.entries++;
    if (entry.version === undefined) counts.unreadable++;
    else byVersion.add(entry.version, entry.bytes);
    for (const tag of entry.tags) byTag.add(tag, entry.bytes);
  }
  folder?.close();
  const [versions, tags] = [byVersion.largest(Infinity), byTag.largest(LISTED_GROUPS)];
  if (json) {
    const start = !keys ? '{' : counts.entries === 0 ? '{"keys":[],' : '\n],';
    return yield `${start}${toJson({ ...counts, versions, tags, tagsAreExact: byTag.isExact }).slice(1)}\n`;
  }
  yield `${keys ? '\n' : ''}${printable(path)}: ${counted(counts.entries, 'entry', 'entries')} in ${inUnits(counts.bytes)}\n`;
  if (counts.expired > 0) yield `${counted(counts.expired, 'more has', 'more have')} expired.\n`;
  if (counts.unreadable > 0) yield `${counted(counts.unreadable, 'blob is', 'blobs are')} missing or damaged.\n`;
  yield tableOf('version', versions) + tableOf('largest tags', tags);
  if (!byTag.isExact) yield 'There are too many tags to count them all, so these totals may be too low.\n';
}
