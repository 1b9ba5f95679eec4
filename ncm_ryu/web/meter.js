// Estimates a counter's rate. Relays report about once a second with no timestamp, so it averages several reports.

const WINDOW_MS = 8000;
const ENOUGH_MS = 1800;
const STOPPED_MS = 2600;

export class Meter {
  #steps = [];
  #count = null;
  #changedMs = 0;

  /** Records the counter's value, and returns its rate per second, or null while that is not known. */
  read(count, nowMs) {
    if (count === null || this.#count === null || count < this.#count) {
      this.#steps = [];
      this.#changedMs = nowMs;
    } else if (count > this.#count) {
      this.#steps.push({ count, atMs: nowMs });
      this.#changedMs = nowMs;
    }
    this.#count = count;
    if (nowMs - this.#changedMs > STOPPED_MS) {
      this.#steps = [];
      return 0;
    }
    const steps = (this.#steps = this.#steps.filter((step) => nowMs - step.atMs <= WINDOW_MS));
    const spanMs = steps.length ? steps.at(-1).atMs - steps[0].atMs : 0;
    return spanMs < ENOUGH_MS ? null : (1000 * (count - steps[0].count)) / spanMs;
  }
}
