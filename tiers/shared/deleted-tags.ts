/** What a tag takes in the map, beside its characters. */
const TAG_BYTES = 108;
const MOST_BYTES = 1024 * 1024;

/**
 * When tags were deleted. Work that takes time learns its value's tags only at the end, and then asks this. What has
 * been forgotten could have been any tag.
 */
export class DeletedTags {
  /** The time of the last deletion. It only counts up. */
  now = 0;
  bytes = 0;
  #forgottenAt = 0;
  readonly #times = new Map<string, number>();

  add(tag: string, time: number = this.now + 1): void {
    if (!this.#times.has(tag)) this.bytes += TAG_BYTES + 2 * tag.length;
    this.#times.set(tag, time);
    this.now = time;
    if (this.bytes > MOST_BYTES) this.forget();
  }

  /** Whether any of these may have been deleted after the time `since`. */
  includes(tags: readonly string[], since: number): boolean {
    return since < this.now && tags.some((tag) => (this.#times.get(tag) ?? this.#forgottenAt) > since);
  }

  forget(): void {
    if (this.bytes === 0) return;
    this.#forgottenAt = this.now;
    this.#times.clear();
    this.bytes = 0;
  }
}
