/**
 * Repeats `check` until it returns something truthy without throwing, and returns that. The deadline only ends a
 * test that has failed; it measures nothing.
 */
export async function eventually(check, { timeoutMs = 60_000, what = check.toString() } = {}) {
  const deadline = Date.now() + timeoutMs;
  while (true) {
    let cause;
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) {
      throw new Error(`Gave up waiting for ${typeof what === "function" ? what() : what}`, { cause });
    }
    await new Promise((resolve) => setTimeout(resolve, 40));
  }
}

/** Below the range from which systems choose, where any test's `port: 0` could take one before its server starts. */
const QUIET_PORTS = { first: 11_000, count: 20_000 };

/** A loopback port that was free a moment ago. Prefer port 0 where the server can report its own. */
export function freePort() {
  while (true) {
    const port = QUIET_PORTS.first + Math.floor(Math.random() * QUIET_PORTS.count);
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}
