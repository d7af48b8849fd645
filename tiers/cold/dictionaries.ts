import { type Dictionary, Learner } from '../codec/deflate/dictionary.js';

const MAX_DICTIONARIES = 255;

/** Numbers the dictionaries that stored blobs depend on, and keeps each for as long as one does. */
export class Dictionaries {
  readonly learner = new Learner();
  /** By number. 0 stands for no dictionary. */
  readonly #kept: (Dictionary | undefined)[] = [undefined];
  readonly #users = new Uint32Array(MAX_DICTIONARIES + 1);
  #count = 0;
  #keptBytes = 0;

  get bytes(): number {
    const { current } = this.learner;
    const unused = current && !this.#kept.includes(current) ? current.bytes.length : 0;
    return this.#keptBytes + unused + this.learner.bytes;
  }

  /** Whether a blob that depends on this dictionary can be stored. */
  accepts(dictionary: Dictionary | undefined): boolean {
    return this.#count < MAX_DICTIONARIES || this.#kept.includes(dictionary);
  }

  at(number: number): Dictionary | undefined {
    return this.#kept[number];
  }

  use(dictionary: Dictionary | undefined): number {
    if (!dictionary) return 0;
    let number = this.#kept.indexOf(dictionary);
    if (number < 0) {
      number = this.#kept.indexOf(undefined, 1);
      if (number < 0) number = this.#kept.length;
      this.#kept[number] = dictionary;
      this.learner.mayRenew = ++this.#count < MAX_DICTIONARIES - 1;
      this.#keptBytes += dictionary.bytes.length;
    }
    this.#users[number]++;
    return number;
  }

  release(number: number): void {
    if (number === 0 || --this.#users[number] > 0) return;
    this.learner.mayRenew = --this.#count < MAX_DICTIONARIES - 1;
    this.#keptBytes -= (this.#kept[number] as Dictionary).bytes.length;
    this.#kept[number] = undefined;
  }
}
