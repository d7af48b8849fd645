// A client of node-redis, behind the interface of ioredis that the rest of the tier uses.
import { EventEmitter } from 'node:events';
import type { Argument, Client, Subscriber } from './client.js';

/** The part of a client from node-redis's `createClient` that the tier uses, from version 5. */
export interface NodeRedisClient {
  readonly isOpen: boolean;
  readonly isReady: boolean;
  sendCommand(args: string[]): Promise<unknown>;
  destroy(): void;
}

interface Native extends NodeRedisClient, Pick<EventEmitter, 'on' | 'off'> {
  readonly options?: { keyPrefix?: string | Uint8Array; socket?: object };
  sendCommand(args: (string | Buffer)[], options?: object): Promise<unknown>;
  duplicate(options: object): Native;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: string, channel: string) => void): Promise<unknown>;
}

/** Replies as bytes, where 36 is `$`, the type of a string. The tier keeps its own time. */
const COMMAND_OPTIONS = { typeMapping: { 36: Buffer }, timeout: undefined };
/** To listen for `error` would keep an error from ending a program that does not, as it otherwise would. */
const EVENTS: Record<string, string> = { ready: 'ready', close: 'reconnecting', end: 'end' };

/** Bytes are not copied, since a write's deadline may still be changed. */
function toArgument(arg: Argument): string | Buffer {
  return typeof arg === 'object' ? Buffer.from(arg.buffer, arg.byteOffset, arg.length) : String(arg);
}

function subscriberOf(client: Native): Subscriber {
  const events = new EventEmitter();
  const own = client.duplicate({ socket: { ...client.options?.socket, reconnectStrategy: false } });
  let isWanted = true;
  const disconnect = (): void => {
    isWanted = false;
    // One that is destroyed while it connects would keep its socket.
    if (own.isReady) own.destroy();
  };
  own.on('error', () => events.emit('close')).on('end', () => events.emit('close'));
  return {
    on: (event, listener) => events.on(event, listener),
    async subscribe(channel) {
      await own.connect();
      if (isWanted) await own.subscribe(channel, (message) => events.emit('message', channel, message));
      else disconnect();
    },
    ping: () => own.sendCommand(['ping']),
    disconnect,
  };
}

function adapt(client: Native): Client {
  const prefix = String(client.options?.keyPrefix ?? '');
  return {
    options: { keyPrefix: prefix },
    // Never 'wait': its owner connects it, and a second `connect` would fail.
    get status() {
      return client.isReady ? 'ready' : 'connecting';
    },
    connect: () => client.connect(),
    callBuffer(command, args) {
      const words = args.map(toArgument);
      // `sendCommand` leaves keys as they are.
      if (command === 'eval') words[2] = prefix + words[2];
      return client.sendCommand([command, ...words], COMMAND_OPTIONS);
    },
    duplicate: () => subscriberOf(client),
    on: (event, listener) => EVENTS[event] && client.on(EVENTS[event], listener),
    off: (event, listener) => EVENTS[event] && client.off(EVENTS[event], listener),
  };
}

/** One for each client, so that its tiers share their listeners. */
const adapted = new WeakMap<NodeRedisClient, Client>();

export function fromNodeRedis(client: NodeRedisClient): Client {
  if ('masters' in client || 'getMasterNode' in client || 'totalClients' in client)
    throw new TypeError(
      'of node-redis, redisTier takes only a client from createClient: for a cluster or Sentinel, use ioredis',
    );
  const known = adapted.get(client) ?? adapt(client as Native);
  adapted.set(client, known);
  return known;
}
