import type { MiddlewareHandler } from "hono";
import type { Env } from "./env.ts";

/**
 * Lets pages of any origin call the API, which is safe because access rests on keys and never on cookies.
 * Hono's own middleware would not do: it edits a `Response`, and the relay writes straight to the socket.
 */
export function cors(): MiddlewareHandler<Env> {
  return function cors(c, next) {
    const { incoming: { method, headers }, outgoing } = c.env;
    if (headers.origin) {
      outgoing.setHeader("access-control-allow-origin", "*");
      outgoing.setHeader("access-control-expose-headers", "retry-after, retry-after-ms, x-should-retry, x-request-id");
    }
    if (method !== "OPTIONS") return next();
    return Promise.resolve(c.body(null, 204, {
      "access-control-allow-methods": "GET, POST",
      // A wildcard would not cover Authorization.
      "access-control-allow-headers": headers["access-control-request-headers"] ?? "authorization, content-type",
      "access-control-max-age": "7200",
    }));
  };
}
