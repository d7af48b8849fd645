import { createRequire, isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { atExit } from '../shared/exit.js';
import { type Parcel, pack, unpack } from './parcel.js';
import {
  IDLE,
  IS_LOCKED,
  type Report,
  type Request,
  type Result,
  type Setup,
  STATE,
  STOPPED,
  UNREAD,
  WORKING,
} from './protocol.js';
import { WORKER_CODE } from './worker-code.js';

export function findSqlite(): string {
  if (isBuiltin('node:sqlite')) return 'node:sqlite';
  // In a bundle, this file has no place of its own.
  for (const from of [import.meta.url, process.argv[1], resolve('index.js')]) {
    try {
      return createRequire(from).resolve('better-sqlite3');
    } catch {}
  }
  throw new Error('diskTier needs SQLite: use Node 22.13 or later, or run "npm install better-sqlite3@12"');
}

/** How long a process that is ending waits for the thread to finish a step. */
const STOP_MS = 2000;
/** This many requests are sent at once, so that the thread has work while the caller makes the rest. */
const REQUESTS_A_MESSAGE = 128;

/** The worker thread of one tier. It keeps no process alive. */
export class Thread {
  /** Why it has ended, once it has. */
  error: Error | undefined;
  readonly #counters = new Int32Array(new SharedArrayBuffer(12));
  readonly #worker: Worker;
  readonly #port: MessagePort;
  readonly #hear: (report: Report) => void;
  readonly #awaited = new Map<number, (result: Result) => void>();
  #unsent: [number, Request][] = [];
  readonly #detaches: boolean;
  #lastId = 0;
  readonly #forgetExit: () => void;

  /** `hear` gets each report before its results are handed out. Throws where there can be no threads. */
  constructor(setup: Setup, detaches: boolean, hear: (report: Report) => void, died: (error: Error) => void) {
    const { port1, port2: port } = new MessageChannel();
    const workerData = { setup, port, counters: this.#counters };
    // With none of the host's flags and variables, which may preload a transpiler or an agent.
    const isolated = { execArgv: ['--no-warnings'], env: {}, resourceLimits: { maxYoungGenerationSizeMb: 4 } };
    this.#worker = new Worker(WORKER_CODE, { eval: true, workerData, transferList: [port], ...isolated });
    this.#hear = hear;
    this.#detaches = detaches;
    this.#port = port1.on('message', (report) => this.#receive(report));
    const end = (cause: unknown): void => {
      if (this.error) return;
      this.#end(new Error(`the thread of the disk tier has ended: ${cause}`, { cause }));
      died(this.error as unknown as Error);
    };
    this.#worker.on('error', end).on('exit', end).unref();
    port1.unref();
    this.#forgetExit = atExit(() => this.#stop());
  }

  get isLocked(): boolean {
    return Atomics.load(this.#counters, IS_LOCKED) === 1;
  }

  /** The requests of one moment go in one message, and so in one transaction. */
  ask(request: Request, answer: (result: Result) => void): void {
    if (this.#unsent.push([++this.#lastId, request]) === 1) process.nextTick(() => this.#send());
    else if (this.#unsent.length === REQUESTS_A_MESSAGE) this.#send();
    this.#awaited.set(this.#lastId, answer);
  }

  /** Takes the reports that the event loop has yet to deliver, if any has notices or a call `isOverdue`. */
  catchUp(isOverdue: boolean): void {
    if (!isOverdue && Atomics.load(this.#counters, UNREAD) === 0) return;
    for (let next = receiveMessageOnPort(this.#port); next; next = receiveMessageOnPort(this.#port))
      this.#receive(next.message);
  }

  /** For a process that is ending. Blocks until all that has been asked is answered, or until `deadline`. */
  block(deadline: number): void {
    Atomics.store(this.#counters, STATE, IDLE);
    this.#send();
    for (this.catchUp(true); this.#awaited.size > 0 && performance.now() < deadline; this.catchUp(true))
      Atomics.wait(this.#counters, STATE, Atomics.load(this.#counters, STATE), 1);
    this.#stop();
  }

  /** Resolves when the folder has been closed, or after `timeout` if the disk hangs. */
  async close(timeout: number): Promise<void> {
    if (this.error) return;
    this.#send();
    this.#port.postMessage('close');
    this.error = new Error('the disk tier is closed');
    await new Promise((closed) => {
      const timer = setTimeout(closed, timeout);
      this.#worker.on('exit', () => closed(clearTimeout(timer)));
    });
    this.#end(this.error);
  }

  /** A thread that is ended in the middle of a call to better-sqlite3 can abort the process, so it finishes its step. */
  #stop(): void {
    if (Atomics.exchange(this.#counters, STATE, STOPPED) === WORKING)
      Atomics.wait(this.#counters, STATE, STOPPED, STOP_MS);
  }

  #send(): void {
    if (this.#unsent.length === 0) return;
    const [parcel, large] = pack(this.#unsent);
    this.#unsent = [];
    this.#port.postMessage(parcel, this.#detaches ? large : []);
  }

  #receive(report: Report & Parcel<Result>): void {
    Atomics.sub(this.#counters, UNREAD, report.notices.length + Number(report.hasGap));
    this.#hear(report);
    for (const [id, result] of unpack(report)) {
      this.#awaited.get(id)?.(result);
      this.#awaited.delete(id);
    }
  }

  #end(error: Error): void {
    this.error = error;
    this.#port.close();
    this.#forgetExit();
    for (const answer of this.#awaited.values()) answer({ error: error.message });
    this.#awaited.clear();
  }
}
