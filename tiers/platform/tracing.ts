import { tracingChannel } from 'node:diagnostics_channel';
import type { Trace, Tracing } from './platform.js';

const channel = tracingChannel('coldpack.fetch');
const { start, end, asyncStart, asyncEnd, error } = channel;

export const tracing: Tracing = {
  /** The channel's own `hasSubscribers` is slower, and came only in Node 20.13. */
  isOn: () =>
    start.hasSubscribers ||
    end.hasSubscribers ||
    asyncStart.hasSubscribers ||
    asyncEnd.hasSubscribers ||
    error.hasSubscribers,

  run<T>(key: unknown, fetch: (trace: Trace) => Promise<T>): Promise<T> {
    const trace: Trace = { key, source: 'none' };
    return channel.tracePromise(fetch, trace, undefined, trace) as unknown as Promise<T>;
  },
};
