import { createRequire } from 'node:module';

type Parameter = string | number | Uint8Array | null;

/** What `node:sqlite` and better-sqlite3 have in common. */
interface Statement {
  get(...parameters: Parameter[]): unknown;
  all(...parameters: Parameter[]): unknown[];
  run(...parameters: Parameter[]): unknown;
}

interface Connection {
  prepare(text: string): Statement;
  exec(text: string): unknown;
  close(): unknown;
}

export function isBusy(error: unknown): boolean {
  return /database is locked/.test(String(error));
}

/** A disk that is full, a quota, or a limit on the size of files. SQLite knows only the first for what it is. */
export function isOutOfRoom(error: unknown): boolean {
  return /ENOSPC|EDQUOT|EFBIG|is full|I\/O/.test(String(error));
}

export function isReadOnly(error: unknown): boolean {
  return /readonly|EROFS/.test(String(error));
}

export function isDamage(error: unknown): boolean {
  const signs = /malformed|not a database|no such (table|column)|unsupported file|constraint failed|too large to be/;
  return signs.test(String(error));
}

/** A connection that prepares each statement once, and never waits for a lock. */
export class Sql {
  readonly #connection: Connection;
  readonly #statements = new Map<string, Statement>();

  constructor(library: string, file: string) {
    const sqlite = createRequire(process.execPath)(library);
    try {
      this.#connection = new (sqlite.DatabaseSync ?? sqlite)(file, { timeout: 0 });
    } catch (error) {
      if (!/bindings|NODE_MODULE_VERSION/.test(String(error))) throw error;
      throw new Error('better-sqlite3 has not been built for this Node: run "npm rebuild better-sqlite3"');
    }
  }

  get<Row>(text: string, ...parameters: Parameter[]): Row | undefined {
    return this.#prepared(text).get(...parameters) as Row | undefined;
  }

  all<Row>(text: string, ...parameters: Parameter[]): Row[] {
    return this.#prepared(text).all(...parameters) as Row[];
  }

  run(text: string, ...parameters: Parameter[]): void {
    this.#prepared(text).run(...parameters);
  }

  /** The first column of a pragma's answer. */
  pragma(text: string): number {
    return Object.values(this.get<object>(`PRAGMA ${text}`) ?? {})[0];
  }

  exec(text: string): void {
    this.#connection.exec(text);
  }

  close(): void {
    this.#connection.close();
  }

  #prepared(text: string): Statement {
    const statement = this.#statements.get(text) ?? this.#connection.prepare(text);
    this.#statements.set(text, statement);
    return statement;
  }
}
