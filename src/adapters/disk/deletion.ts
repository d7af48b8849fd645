import type { Deletion, KeyTest } from '../../../tiers/shared/contract.js';
import { anyOf, keyOfTag } from '../shared/backend.js';
import { keyOf, nameOf, type Request, type Result } from './protocol.js';

/** The requests that a deletion takes. Each may depend on the result of the last. */
export function* requestsFor(deletion: Deletion, isAsked: boolean): Generator<Request, void, Result> {
  if (deletion.kind === 'key') yield { type: 'delete', names: [nameOf(deletion.key)], isAsked };
  else if (deletion.kind === 'tag') {
    const [name, tag] = [nameOf(keyOfTag(deletion.tag)), nameOf(deletion.tag)];
    let until: number | undefined;
    do ({ until } = yield { type: 'tag', name, tag, until, isAsked });
    while (until !== undefined);
  } else {
    if (deletion.kind === 'where') yield* sweep(anyOf(deletion.tests), isAsked);
    yield { type: 'clear', isAll: deletion.kind === 'all', isAsked };
  }
}

function* sweep(matches: KeyTest, isAsked: boolean): Generator<Request, void, Result> {
  const isDoomed = (name: string): boolean => {
    try {
      return matches(keyOf(name));
    } catch {
      // Its name is damaged.
      return true;
    }
  };
  // Claims first, since a claim can turn into an entry.
  for (const table of ['claims', 'entries'] as const) {
    for (let after: string | undefined = ''; after !== undefined; ) {
      const { names = [] }: Result = yield { type: 'names', table, after };
      const doomed = names.filter(isDoomed);
      if (doomed.length > 0) yield { type: 'delete', names: doomed, isAsked };
      after = names.at(-1);
    }
  }
}
