import { createHash } from 'node:crypto';

/** What stands in a key for text that may hold a secret, such as a URL, a cookie or a function's arguments. */
export function digest(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 22);
}
