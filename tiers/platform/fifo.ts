/** A queue whose steps take constant time, as those of an array or a `Set` do not. */
export class Fifo<T> {
  #incoming: T[] = [];
  /** Newest first. */
  #outgoing: T[] = [];

  get first(): T | undefined {
    if (this.#outgoing.length === 0 && this.#incoming.length > 0)
      [this.#outgoing, this.#incoming] = [this.#incoming.reverse(), []];
    return this.#outgoing.at(-1);
  }

  push(item: T): void {
    this.#incoming.push(item);
  }

  shift(): T | undefined {
    return this.first && this.#outgoing.pop();
  }
}
