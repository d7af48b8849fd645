// The thread of a disk tier. `npm run generate` turns it into the text of worker-code.ts, which no bundler can lose.
// It never waits for a lock, so hits and word of changes go on while another process writes.
import { type MessagePort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { now } from '../../shared/clock.js';
import { type Parcel, pack, unpack } from '../parcel.js';
import {
  IDLE,
  IS_LOCKED,
  type Report,
  type Request,
  type Setup,
  STATE,
  STOPPED,
  UNREAD,
  WORKING,
} from '../protocol.js';
import { LogFullError } from './folder.js';
import { type Job, Jobs } from './jobs.js';
import { Session } from './session.js';
import { isBusy, isDamage, isOutOfRoom, isReadOnly } from './sql.js';

const LISTEN_MS = 40;
/** For a host that is too busy to take more, the rest wait in the log. */
const MOST_UNREAD = 50_000;
/** How long a miss waits for the lock, and how long the thread waits after an error before it tries again. */
const PATIENCE_MS = 1000;
/** A delete waits a little less than the host does, which tries again. A fetch waits for it only as long as a transaction takes. */
const [DELETE_PATIENCE_MS, TRANSACTION_MS] = [4500, 150];
/** Hits go out in lots of this many, so that the host has work while the rest are read. */
const HITS_A_REPORT = 16;

const { setup, port, counters } = workerData as { setup: Setup; port: MessagePort; counters: Int32Array };
const report: Report = { notices: [], hasGap: false, errors: [] };
const jobs = new Jobs();
let session: Session | undefined;
/** The last error, until the folder can be changed again. */
let fault: { message: string; at: number } | undefined;
/** Whether the transaction under way is one of deletes, and whether the one before was too, and failed. */
let [isDeleting, hasDeleteFailed] = [false, false];
/** Whether changes may have gone unheard. */
let isBehind = false;
/** When to open the folder anew after an error, which may have been that SQLite could only open it for reading. */
let reopenAt = Infinity;
let lockedSince: number | undefined;
/** Since when a reader has kept the write-ahead log full. */
let logFullSince: number | undefined;
let isRetryPlanned = false;

const describe = (cause: unknown): string => `the disk tier at ${setup.path}: ${(cause as Error).message ?? cause}`;
const complain = (cause: unknown): number => report.errors.push(describe(cause));

function noteLock(since: number | undefined): void {
  lockedSince = since;
  Atomics.store(counters, IS_LOCKED, Number(now() > (since ?? Infinity) + TRANSACTION_MS));
}

function shut(isDamaged: boolean): void {
  const folder = session?.folder;
  [session, isBehind, reopenAt] = [undefined, true, Infinity];
  folder?.close(isDamaged);
}

function open(): Session {
  const condition = session?.folder.condition ?? 'sound';
  if (condition === 'closed') reopenAt = 0;
  else if (condition !== 'sound') {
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
  isDeleting = false;
  if (isResting && !session) jobs.end(() => ({ error: fault?.message }));
  if (isResting && !session) return false;
  const current = open();
  const isHeard = Atomics.load(counters, UNREAD) < MOST_UNREAD;
  if (jobs.arrived.length > 0 || isHeard) current.listen();
  peek(current);
  // A folder that cannot be changed needs no upkeep.
  if (jobs.size === 0 && (isResting || !isHeard || isReadOnly(fault?.message) || !current.needsUpkeep)) {
    noteLock(undefined);
    return false;
  }
  // Hits need not wait for the transaction.
  if (jobs.results.length > 0) send();
  isDeleting = jobs.urgent.length > 0;
  if (isDeleting) jobs.finish(jobs.urgent, current.delete(jobs.urgent));
  else jobs.finish(jobs.waiting, current.work(jobs.waiting));
  if (!isDeleting) logFullSince = undefined;
  [fault, hasDeleteFailed] = [undefined, false];
  noteLock(undefined);
  return jobs.size > 0 || current.isUntidy;
}

function peek({ requests }: Session): void {
  let done = 0;
  try {
    for (const job of jobs.arrived) {
      const result = requests.peek(job[1]);
      if (result) jobs.answer(job, result);
      else jobs.waiting.push(job);
      done++;
      if (jobs.results.length >= HITS_A_REPORT) send();
    }
  } finally {
    jobs.arrived = jobs.arrived.slice(done);
  }
}

/** Returns whether to try again soon. */
function waitForLock(): boolean {
  const [time, since] = [now(), lockedSince ?? now()];
  noteLock(since);
  if (time < since + PATIENCE_MS) return true;
  const deadlineOf = ([, request, arrivedAt]: Job): number =>
    request.type === 'write' ? request.deadline : 'isAsked' in request ? arrivedAt + DELETE_PATIENCE_MS : 0;
  jobs.end((job) => time > deadlineOf(job) && { error: describe('another process keeps it locked') });
  return jobs.size > 0;
}

/**
 * Returns whether to try again soon. Another cache's read ends in a moment, and a longer one gets more room for the log. Once
 * that is full too, each write still waits, so that the deletes which stand in for writes share transactions.
 */
function waitForReader(error: unknown): boolean {
  const [{ folder }, time] = [session as Session, now()];
  logFullSince ??= time;
  noteLock(undefined);
  const isOver = ([, { type }, arrivedAt]: Job): boolean => type !== 'write' || time > arrivedAt + PATIENCE_MS;
  if (folder.isReadLong) jobs.end((job) => isOver(job) && { error: describe(error) });
  else folder.isReadLong = time > logFullSince + PATIENCE_MS;
  return jobs.size > 0;
}

/** Returns whether to try again soon. */
function recover(error: unknown): boolean {
  const [folder, isShort, isFixed] = [session?.folder, isOutOfRoom(error), isReadOnly(error)];
  // A delete gets another try once the write-ahead log has been started anew. An index that still cannot record it
  // would go on serving deleted values.
  const isSecondTry = hasDeleteFailed;
  hasDeleteFailed = isDeleting && isShort && !isSecondTry;
  const isAsked = jobs.urgent.some(([, request]) => 'isAsked' in request && request.isAsked);
  const staysFull =
    isDeleting && isShort && isSecondTry && (isAsked || /is full/.test(String(error))) && folder?.mayStartAgain;
  const isDamaged = staysFull || isDamage(error);
  const message = describe(isDamaged ? `${(error as Error).message}, so the folder starts again empty` : error);
  // A new index can take the jobs, unless it has just failed too.
  const mayRetry = staysFull || hasDeleteFailed || (isDamaged && fault === undefined);
  const isNews = message !== fault?.message;
  if ((mayRetry && isDamaged) || (isNews && (isFixed || jobs.size === 0))) report.errors.push(message);
  // Deletes do not fail with writes, nor writes with deletes.
  const isHit = ([, request]: Job): boolean => !folder || isDamaged || 'isAsked' in request === isDeleting;
  if (!mayRetry) jobs.end((job) => isHit(job) && { error: message, isKnown: isFixed });
  fault = { message, at: mayRetry ? -Infinity : now() };
  // Otherwise the index stays open, for hits and for word of changes.
  if (isDamaged || !folder) shut(isDamaged);
  else if (isShort) folder.isFull = true;
  else reopenAt = Math.min(reopenAt, now() + PATIENCE_MS);
  return mayRetry || jobs.size > 0;
}

function send(): void {
  const { notices, hasGap, errors } = report;
  if (notices.length + errors.length + jobs.results.length === 0 && !hasGap) return;
  const [{ items, small }, large] = pack(jobs.results.splice(0));
  port.postMessage({ notices, hasGap, errors, items, small }, large);
  Atomics.add(counters, UNREAD, notices.length + Number(hasGap));
  Object.assign(report, { notices: [], hasGap: false, errors: [] });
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
      const wait = error instanceof LogFullError ? waitForReader : isBusy(error) ? waitForLock : recover;
      if (wait(error)) plan = setTimeout;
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

port.on('message', (first: Parcel<Request> | 'close') => {
  let next: typeof first | undefined = first;
  // All that has come during the last transaction shares the next.
  for (; typeof next === 'object'; next = receiveMessageOnPort(port)?.message) jobs.add(unpack(next));
  if (jobs.size > 0) run();
  if (next !== 'close') return;
  unlessStopped(() => {
    const folder = session?.folder;
    try {
      // The order of use, and the last files to remove.
      if (folder?.condition === 'sound')
        do jobs.finish(jobs.waiting, (session as Session).work(jobs.waiting));
        while (jobs.waiting.length > 0);
      shut(folder?.condition === 'lost');
    } catch (error) {
      shut(isDamage(error));
    }
    folder?.leaveCompanions();
  });
  process.exit();
});
setInterval(run, LISTEN_MS);
run();
