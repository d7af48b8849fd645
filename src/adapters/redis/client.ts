// All that the tier asks of the user's client.

type Listener = () => void;
export type Argument = string | number | Uint8Array;

/** The part of an ioredis or iovalkey client that the tier uses. A `Redis` and a `Cluster` both have it. */
export interface RedisClient {
  readonly status: string;
  connect(): Promise<unknown>;
  callBuffer(command: string, args: Argument[]): Promise<unknown>;
  on(event: string, listener: () => void): unknown;
  off(event: string, listener: () => void): unknown;
}

/** The members whose types differ from one library to the next. */
export interface Client extends RedisClient {
  duplicate(options: object): Subscriber;
  readonly options?: { keyPrefix?: string | Uint8Array; enableAutoPipelining?: boolean };
  createBuiltinCommand?(name: string): { buffer(args: Argument[]): Promise<unknown> };
  /** Only a cluster has it. */
  nodes?(role: 'all' | 'master'): Client[];
}

export interface Subscriber {
  on(event: string, listener: (channel: string, message: string) => void): unknown;
  subscribe(channel: string): Promise<unknown>;
  ping(): Promise<unknown>;
  disconnect(): void;
}

/** `close` is also for the connection to any one node of a cluster. */
export type ClientEvents = Record<'ready' | 'close' | 'end', Listener>;

export function call(client: Client, command: string, args: Argument[]): Promise<unknown> {
  if (!client.options?.enableAutoPipelining || !client.createBuiltinCommand) return client.callBuffer(command, args);
  // This command stays out of automatic pipelines. In ioredis 5 and iovalkey they lose the name that `callBuffer`
  // is given, and do not follow a cluster's redirect of one write among several.
  return client.createBuiltinCommand(command).buffer.call(client, args);
}

export function evaluate(client: Client, script: string, key: string, args: Argument[]): Promise<unknown> {
  return call(client, 'eval', [script, 1, key, ...args]);
}

/** One set of listeners for all the tiers on a client, since Node warns of a leak at eleven. */
class Relay {
  readonly tiers = new Set<ClientEvents>();
  readonly #client: Client;
  readonly #listeners: Record<string, (node?: Client) => void> = {
    ready: () => this.#emit('ready'),
    close: () => this.#emit('close'),
    end: () => this.#emit('end'),
    '+node': (node) => node?.on('close', this.#listeners.close),
  };

  constructor(client: Client) {
    this.#client = client;
  }

  turn(state: 'on' | 'off'): void {
    for (const [event, listener] of Object.entries(this.#listeners)) this.#client[state](event, listener);
    for (const node of this.#client.nodes?.('all') ?? []) node[state]('close', this.#listeners.close);
  }

  #emit(event: keyof ClientEvents): void {
    for (const tier of this.tiers) tier[event]();
  }
}

const relays = new WeakMap<Client, Relay>();

/** Passes on the client's events until the function that it returns is called. */
export function listenTo(client: Client, events: ClientEvents): Listener {
  const relay = relays.get(client) ?? new Relay(client);
  relays.set(client, relay);
  if (relay.tiers.size === 0) relay.turn('on');
  relay.tiers.add(events);
  return () => {
    relay.tiers.delete(events);
    if (relay.tiers.size === 0) relay.turn('off');
  };
}
