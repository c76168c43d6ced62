/**
 * Repeats `check` until it returns something other than `false`, `null` or `undefined` without throwing, and
 * returns that. The deadline only ends a test that has failed; it measures nothing.
 */
export async function eventually(check, { timeoutMs = 60_000, what = check.toString() } = {}) {
  const deadline = Date.now() + timeoutMs;
  while (true) {
    let cause;
    try {
      const value = await check();
      if (value !== false && value !== null && value !== undefined) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) {
      throw new Error(`Gave up waiting for ${typeof what === "function" ? what() : what}`, { cause });
    }
    await new Promise((resolve) => setTimeout(resolve, 40));
  }
}

/** A loopback port that was free a moment ago. Prefer port 0 where the server can report its own. */
export function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}
