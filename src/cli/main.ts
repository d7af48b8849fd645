#!/usr/bin/env node
import { pipeline } from 'node:stream/promises';
import { parseArgs } from 'node:util';
import { clear } from './clear.js';
import { inspect } from './inspect.js';
import { printable } from './terminal.js';
import { tryFiles } from './try.js';

const USAGE = `Usage:
  coldpack try PATH...                   what the cache would make of these files and folders
  coldpack inspect FOLDER|DUMP [--keys]  entries, bytes, versions and the largest tags; --keys lists the entries
  coldpack clear FOLDER [--tag TAG]      deletes all entries, or those with a tag, while services run

Each takes --json. For try, a line of .ndjson or .jsonl is a value, and so is any other file.
`;

const FLAG = { type: 'boolean' } as const;
const TEXTS = { type: 'string', multiple: true } as const;

class UsageError extends Error {}

function onePath(paths: string[], usage: string): string {
  if (paths.length !== 1) throw new UsageError(`${usage}, and was given ${paths.length} paths`);
  return paths[0];
}

/** The text to print, in pieces. */
function run([command, ...args]: string[]): AsyncIterable<string> | string[] {
  if ([command, ...args].some((arg) => arg === '--help' || arg === '-h') || command === 'help') return [USAGE];
  if (command === 'try') {
    const { positionals, values } = parseArgs({ args, options: { json: FLAG }, allowPositionals: true });
    if (positionals.length === 0) throw new UsageError('try takes at least one file or folder');
    return tryFiles(positionals, values);
  }
  if (command === 'inspect') {
    const { positionals, values } = parseArgs({ args, options: { json: FLAG, keys: FLAG }, allowPositionals: true });
    return inspect(onePath(positionals, 'inspect takes one folder or dump'), values);
  }
  if (command === 'clear') {
    const { positionals, values } = parseArgs({ args, options: { json: FLAG, tag: TEXTS }, allowPositionals: true });
    return clear(onePath(positionals, 'clear takes one folder'), values);
  }
  throw new UsageError(`the first argument must be try, inspect or clear${command ? `, not "${command}"` : ''}`);
}

// Node warns that its SQLite is experimental, which is nothing that a user of the command can act on.
process.removeAllListeners('warning');
try {
  await pipeline(run(process.argv.slice(2)), process.stdout, { end: false });
} catch (error) {
  const { code = '', message } = error as NodeJS.ErrnoException;
  const isMisuse = error instanceof UsageError || code.startsWith('ERR_PARSE_ARGS');
  // A reader such as `head` may close the pipe early.
  if (code !== 'EPIPE') {
    process.stderr.write(`coldpack: ${printable(message)}\n${isMisuse ? `\n${USAGE}` : ''}`);
    process.exitCode = isMisuse ? 2 : 1;
  }
}
