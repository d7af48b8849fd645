import type { Binary } from './binary.js';

/** Hears of the parts of a value in order: first of a container, and then of its items or its properties' values. */
export interface Recorder {
  string(text: string): void;
  number(value: number): void;
  constant(value: bigint | boolean | null | undefined): void;
  /** An object that has come before. All objects count, from 0. */
  reference(number: number): void;
  leaf(kind: 'date' | 'regexp' | 'url', value: object): void;
  binary(binary: Binary, keys: string[]): void;
  /** The items of a map are its keys and values in turn. */
  list(kind: 'array' | 'map' | 'set', items: number): void;
  /** True to hear of each key again, as a string before its value. */
  keyed(kind: 'object' | 'bare' | 'irregular', value: object, keys: string[]): boolean;
  /** An object with the keys of an earlier one. Those of the kind `'object'` that `keyed` heard of count, from 0. */
  shaped(number: number, count: number): boolean;
  /** The first `hidden` keys are not enumerable. */
  error(error: object, keys: string[], hidden: number): void;
  instance(name: string): void;
  /** The next object gets the prototype of this class. */
  derived(name: string): void;
  /** The next object has these keys too, whose values follow it. The first `hidden` are not enumerable. */
  further(keys: string[], hidden: number): void;
}
