/** Waits, or rejects with the signal's reason as soon as it aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const elapsed = new Promise<void>((resolve) => timer = setTimeout(resolve, ms));
  return abortable(elapsed, signal).finally(() => clearTimeout(timer));
}

export interface Polling {
  everyMs: number;
  timeoutMs: number;
  signal?: AbortSignal;
}

/** Calls `look` until it finds something, which is any truthy value. Undefined if the time runs out first. */
export async function pollUntil<T>(
  look: () => Promise<T | undefined | false>,
  { everyMs, timeoutMs, signal }: Polling,
): Promise<T | undefined> {
  for (const deadline = Date.now() + timeoutMs;; await sleep(everyMs, signal)) {
    const found = await look();
    if (found || Date.now() >= deadline) return found || undefined;
  }
}

/** Stops waiting for work that takes no signal of its own. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Like `Promise.all(items.map(task))`, with at most `limit` tasks under way. None starts after one has failed. */
export async function mapLimited<T, R>(
  items: readonly T[],
  limit: number,
  task: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const queue = items.entries();
  let failed = false;
  async function work(): Promise<void> {
    for (const [index, item] of queue) {
      if (failed) return;
      results[index] = await task(item).catch((error: unknown) => {
        failed = true;
        throw error;
      });
    }
  }
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, work));
  return results;
}
