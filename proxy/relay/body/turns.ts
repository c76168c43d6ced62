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
