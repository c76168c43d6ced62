import { sleep } from "../base/waiting.ts";
import { isTransient } from "./errors.ts";

const MAX_FAILURES = 6;

const backoffMs = (failures: number): number => 100 * 2 ** failures;

/** Repeats `run` while it fails in a way that may pass, for about six seconds. */
export async function retrying<T>(run: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  for (let failures = 1;; failures++) {
    try {
      return await run();
    } catch (error) {
      if (failures === MAX_FAILURES || !isTransient(error)) throw error;
      await sleep(backoffMs(failures), signal);
    }
  }
}

/**
 * Reads a long-polling stream until the caller leaves it, opening it again whenever it ends or drops. The SDK never
 * retries a stream.
 */
export async function* resuming<T>(open: () => AsyncIterable<T>, signal?: AbortSignal): AsyncGenerator<T> {
  for (let failures = 0;; await sleep(backoffMs(failures), signal)) {
    try {
      for await (const item of open()) {
        failures = 0;
        yield item;
      }
      failures = 0;
    } catch (error) {
      if (++failures === MAX_FAILURES || !isTransient(error)) throw error;
    }
  }
}
