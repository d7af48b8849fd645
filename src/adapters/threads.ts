import type { SharedTier } from '../../tiers/shared/contract.js';
import { parseByteSize } from '../input/byte-size.js';
import * as is from '../input/check.js';
import { checkLoadWait } from './shared/load-wait.js';
import { sharedTier } from './shared/tier.js';
import { HubBackend, MAX_BACKLOG_BYTES } from './threads/backend.js';
import { Hub, type ThreadHub, type ThreadHubStats } from './threads/hub.js';
import { isHandle, type ThreadHandle } from './threads/protocol.js';

export type { ThreadHandle, ThreadHub, ThreadHubStats };

/** The options of `threadHub`. */
export interface ThreadHubOptions {
  /** The budget for blobs, keys and bookkeeping: a number of bytes, or text such as `'1GiB'` or `'25%'`. */
  maxBytes: number | string;
}

/** The options of `threadTier`. */
export interface ThreadTierOptions {
  /** Milliseconds that a fetch waits for another thread's load of its key, before it loads for itself. Default 5,000. */
  loadWait?: is.Duration;
}

/**
 * One store of blobs for all the threads of a process. It answers them from the event loop of the thread that made it,
 * and neither compresses nor inflates. Deleting a tag is one step there. It detaches the buffers that it frees.
 *
 * @example
 * const hub = threadHub({ maxBytes: '1GiB' });
 * new Worker(file, { workerData: hub.handle });
 */
export function threadHub(options: ThreadHubOptions): ThreadHub {
  is.checkOptions('threadHub', options, { maxBytes: is.parsedLater });
  return new Hub(parseByteSize('maxBytes', options.maxBytes));
}

/**
 * A hub as the `shared` tier of one cache, in any thread. It keeps no thread alive while it is idle.
 *
 * Writes to a hub that is busy are applied when it is back. If they reach about 100,000, the hub and all its caches are
 * cleared instead. A cache whose thread sleeps through over 65,000 changes may be cleared too. A loop that gets 2,048
 * changes ahead of a working hub is held up.
 *
 * @example
 * const cache = new TieredCache({ maxBytes: '32MiB', shared: threadTier(workerData) });
 */
export function threadTier(handle: ThreadHandle, options: ThreadTierOptions = {}): SharedTier {
  if (!isHandle(handle))
    throw is.wrong('handle', handle, 'the handle of a threadHub(), as it is or passed by workerData or postMessage');
  const { loadWait = 5000 } = is.checkOptions('threadTier', options, { loadWait: checkLoadWait });
  const advice = "use setAsync, and keep the hub's thread free";
  const settings = { name: 'the hub', timeout: 1000, maxQueueBytes: MAX_BACKLOG_BYTES, advice, loadWait };
  return sharedTier('threadTier', settings, (host) => new HubBackend(handle, host));
}
