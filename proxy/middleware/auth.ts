import type { MiddlewareHandler } from "hono";
import { ApiError } from "../errors.ts";
import type { KeyRing } from "../keys/key_ring.ts";
import type { Env } from "./env.ts";

/** Admits requests that bear an active key, in OpenAI's header or in Anthropic's. */
export function requireApiKey(keys: KeyRing): MiddlewareHandler<Env> {
  return function requireApiKey(c, next) {
    const { headers } = c.env.incoming;
    const bearer = /^Bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1];
    const other = headers["x-api-key"]?.toString();
    if (!bearer && !other) {
      throw new ApiError(
        401,
        "authentication_error",
        "Missing API key. Send it as: Authorization: Bearer sk-mgpux-...",
      );
    }
    // Anthropic's client may send both, one of them picked up from the environment and meant for someone else.
    const key = (bearer && keys.find(bearer)) || (other && keys.find(other));
    if (!key) throw new ApiError(403, "permission_error", "Invalid API key");
    if (key.expiresAtMs <= Date.now()) {
      const expiry = new Date(key.expiresAtMs).toISOString();
      throw new ApiError(403, "permission_error", `Invalid API key: it expired at ${expiry}. Ask for a new one.`);
    }
    c.set("key", key);
    return next();
  };
}
