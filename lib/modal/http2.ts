// When a server closes an HTTP/2 connection politely, as any load balancer does in time, Deno 2.9.6 frees the session
// while it is still reading from it, and the process crashes (denoland/deno#36788). In the middle of a launch, that
// would leave a GPU billing.

import http2, { type Http2Session } from "node:http2";
import { setImmediate } from "node:timers";

let guarded = false;

/** Applies `deferDestroy` to every connection that gRPC opens from now on. */
export function guardConnections(): void {
  if (guarded) return;
  guarded = true;
  http2.connect = new Proxy(http2.connect, {
    apply: (connect, _, args) => deferDestroy(Reflect.apply(connect, http2, args)),
  });
}

/** Puts off the end of a session until the frame that caused it has been read. */
export function deferDestroy(session: Http2Session): Http2Session {
  const destroy = session.destroy.bind(session);
  session.destroy = (error, code) => void setImmediate(destroy, error, code);
  return session;
}
