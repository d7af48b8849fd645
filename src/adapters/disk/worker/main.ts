// The thread of a disk tier. `npm run build:disk` turns it into the text of worker-code.ts, which no bundler can lose.
// It never waits for a lock, so hits and word of changes go on while another process writes.
import { type MessagePort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { free } from '../../../../tiers/memory/detach.js';
import { now } from '../../shared/clock.js';
import { IDLE, type Report, type Result, type Setup, STATE, STOPPED, UNREAD, WORKING } from '../protocol.js';
import { type Job, Session } from './session.js';
import { isBusy, isDamage } from './sql.js';

const LISTEN_MS = 40;
/** For a host that is too busy to take more, the rest wait in the log. */
const MOST_UNREAD = 50_000;
/** How long a miss waits for a lock that is never free, and how long a folder is let be after an error. */
const PATIENCE_MS = 1000;

const { setup, port, counters } = workerData as { setup: Setup; port: MessagePort; counters: Int32Array };
const report: Report = { notices: [], hasGap: false, errors: [], results: [] };
let session: Session | undefined;
/** Those that have just come, and those that need the lock. */
let [arrived, waiting]: Job[][] = [[], []];
/** The last error, until the folder can be changed again. */
let fault: { message: string; at: number } | undefined;
/** Whether changes may have gone unheard. */
let isBehind = false;
/** When to open the folder anew after an error, which may have been that SQLite could only open it for reading. */
let reopenAt = Infinity;
let lockedSince: number | undefined;
let isRetryPlanned = false;

const describe = (cause: unknown): string => `the disk tier at ${setup.path}: ${(cause as Error).message ?? cause}`;
const complain = (cause: unknown): number => report.errors.push(describe(cause));

function finish([id, request]: Job, result: Result): void {
  report.results.push([id, result]);
  if (request.type === 'write' && request.blob) free(request.blob.buffer);
}

function failWhere(isLost: (job: Job) => boolean, error: string): void {
  const jobs = [...waiting, ...arrived];
  [arrived, waiting] = [[], []];
  for (const job of jobs) {
    if (isLost(job)) finish(job, { error });
    else waiting.push(job);
  }
}

function shut(isDamaged: boolean): void {
  const folder = session?.folder;
  [session, isBehind, reopenAt] = [undefined, true, Infinity];
  folder?.close(isDamaged);
}

function open(): Session {
  const condition = session?.folder.condition ?? 'sound';
  if (condition !== 'sound') {
    shut(condition === 'lost');
    report.hasGap = true;
    // After a rest, or whoever is removing the folder would find new files in it.
    if (condition === 'lost') throw new Error('its index has been removed, so the folder starts again empty');
    complain('its index has been replaced');
  }
  const old = session;
  if (old && now() < reopenAt) return old;
  if (old) shut(false);
  session = new Session(setup, report, complain);
  if (old && old.folder.inode === session.folder.inode) session.log.seen = old.log.seen;
  else report.hasGap ||= isBehind;
  isBehind = false;
  return session;
}

/** Returns whether there is more to do. */
function step(): boolean {
  const isResting = fault !== undefined && now() < fault.at + PATIENCE_MS;
  if (isResting && !session) failWhere(() => true, fault?.message as string);
  if (isResting && !session) return false;
  const current = open();
  if (arrived.length > 0 || Atomics.load(counters, UNREAD) < MOST_UNREAD) current.listen();
  for (; arrived.length > 0; arrived.shift()) {
    const [[, request]] = arrived;
    const result = request.type === 'read' && current.requests.peek(request);
    if (result) finish(arrived[0], result);
    else waiting.push(arrived[0]);
  }
  if (waiting.length === 0 && (isResting || Atomics.load(counters, UNREAD) >= MOST_UNREAD || !current.needsUpkeep)) {
    lockedSince = undefined;
    return false;
  }
  // Hits need not wait for the transaction.
  if (report.results.length > 0) send();
  for (const result of current.work(waiting)) finish(waiting.shift() as Job, result);
  fault = lockedSince = undefined;
  return waiting.length > 0 || current.isUntidy;
}

/** Returns whether to try again soon. */
function recover(error: unknown): boolean {
  if (isBusy(error)) {
    lockedSince ??= now();
    const isStuck = now() > lockedSince + PATIENCE_MS;
    const isLost = ([, request]: Job): boolean => (request.type === 'write' ? now() > request.deadline : isStuck);
    if (isStuck) failWhere(isLost, describe('another process keeps it locked'));
    return !isStuck || waiting.length > 0;
  }
  // An index that stays too full to record a delete would go on serving deleted values.
  const staysFull = session?.folder.isFull === true && /is full/.test(String(error));
  const isDamaged = staysFull || isDamage(error);
  const message = describe(isDamaged ? `${(error as Error).message}, so the folder starts again empty` : error);
  // A new index can take the jobs, unless it has just failed too.
  const mayRetry = staysFull || (isDamaged && fault === undefined);
  if (mayRetry || (waiting.length + arrived.length === 0 && message !== fault?.message)) report.errors.push(message);
  if (!mayRetry) failWhere(() => true, message);
  fault = { message, at: mayRetry ? -Infinity : now() };
  // Otherwise the index stays open, for hits and for word of changes.
  if (isDamaged || !session) shut(isDamaged);
  else if (/ENOSPC|EDQUOT|is full/.test(message)) session.folder.isFull = true;
  else if (!/EFBIG|I\/O/.test(message)) reopenAt = Math.min(reopenAt, now() + PATIENCE_MS);
  return mayRetry;
}

function send(): void {
  const { notices, hasGap, errors, results } = report;
  if (notices.length + errors.length + results.length === 0 && !hasGap) return;
  const large = results.flatMap(([, { blob }]) =>
    blob && blob.length > 32 * 1024 ? [blob.buffer as ArrayBuffer] : [],
  );
  port.postMessage(report, large);
  Atomics.add(counters, UNREAD, notices.length + Number(hasGap));
  Object.assign(report, { notices: [], hasGap: false, errors: [], results: [] });
}

/** Runs `work` unless the process is exiting, which waits for it. */
function unlessStopped(work: () => void): void {
  if (Atomics.compareExchange(counters, STATE, IDLE, WORKING) !== IDLE) return;
  try {
    work();
  } finally {
    if (Atomics.compareExchange(counters, STATE, WORKING, IDLE) === STOPPED) Atomics.store(counters, STATE, WORKING);
    Atomics.notify(counters, STATE);
  }
}

function run(): void {
  unlessStopped(() => {
    let plan: ((retry: () => void) => unknown) | undefined;
    try {
      if (step()) plan = setImmediate;
    } catch (error) {
      if (recover(error)) plan = setTimeout;
    }
    send();
    if (isRetryPlanned || !plan) return;
    isRetryPlanned = true;
    plan(() => {
      isRetryPlanned = false;
      run();
    });
  });
}

port.on('message', (first: Job[] | 'close') => {
  let next: typeof first | undefined = first;
  // All that has come during the last transaction shares the next.
  for (; Array.isArray(next); next = receiveMessageOnPort(port)?.message) for (const job of next) arrived.push(job);
  if (arrived.length > 0) run();
  if (next !== 'close') return;
  unlessStopped(() => {
    try {
      // The order of use, and the last files to remove.
      if (session?.folder.condition === 'sound') session.work([]);
      shut(session?.folder.condition === 'lost');
    } catch (error) {
      shut(isDamage(error));
    }
  });
  process.exit();
});
setInterval(run, LISTEN_MS);
run();
