/**
 * Work on large bodies takes turns, and rests often enough for everything else to be served. It rests on a timer, as
 * Deno looks at no socket between one `setImmediate` and the next.
 */
const WORK_MS = 5;
const REST_MS = 1;

const queue: (() => void)[] = [];
let workedMs = 0;
let isBusy = false;

/** Does `work`, which must not throw, after all that was given before it: at once, if there is time. */
export function inTurn(work: () => void): void {
  queue.push(work);
  if (!isBusy) run();
}

function run(): void {
  isBusy = true;
  while (queue.length > 0 && workedMs < WORK_MS) {
    const startedAt = performance.now();
    queue.shift()?.();
    workedMs += performance.now() - startedAt;
  }
  isBusy = workedMs >= WORK_MS;
  if (!isBusy) return;
  workedMs = 0;
  setTimeout(run, REST_MS);
}

/**
 * Only a few large bodies are read at a time. With many, each piece would wait long enough to outlive the quick garbage
 * collections, and memory would grow with their number. A lane is held only briefly, so a slow sender blocks nobody.
 */
const LANES = 4;
const LANE_MS = 100;

const waitingForLane: (() => void)[] = [];
let freeLanes = LANES;

/** One body's right to be read. */
export class Lane {
  #expiry: ReturnType<typeof setTimeout> | undefined;

  /** Like `inTurn`, but first waits for a lane if this body has none. */
  use(work: () => void): void {
    if (this.#expiry) return inTurn(work);
    const enter = (): void => {
      this.#expiry = setTimeout(() => this.leave(), LANE_MS);
      inTurn(work);
    };
    if (freeLanes === 0) return void waitingForLane.push(enter);
    freeLanes--;
    enter();
  }

  leave(): void {
    if (!this.#expiry) return;
    clearTimeout(this.#expiry);
    this.#expiry = undefined;
    const next = waitingForLane.shift();
    if (next) next();
    else freeLanes++;
  }
}
