export const LOOPBACK = "127.0.0.1";

/** A loopback port that was free a moment ago, for a program that cannot choose its own and report it. */
export function freePort(): number {
  using listener = Deno.listen({ hostname: LOOPBACK, port: 0 });
  return listener.addr.port;
}
