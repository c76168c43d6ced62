import type { IncomingMessage } from "node:http";
import { ApiError } from "../errors.ts";
import type { ApiKey, KeyRing } from "../keys/key_ring.ts";

/**
 * The active key that a request bears, in OpenAI's header or in Anthropic's.
 *
 * @throws {ApiError} 401 if it bears none, and 403 if its key does not work.
 */
export function authenticate({ headers }: IncomingMessage, keys: KeyRing): ApiKey {
  const bearer = /^Bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1];
  const other = headers["x-api-key"]?.toString();
  if (!bearer && !other) {
    throw new ApiError(401, "authentication_error", "Missing API key. Send it as: Authorization: Bearer sk-mgpux-...");
  }
  // Anthropic's client may send both, one of them picked up from the environment and meant for someone else.
  const key = (bearer && keys.find(bearer)) || (other && keys.find(other));
  if (!key) throw new ApiError(403, "permission_error", "Invalid API key");
  if (key.expiresAtMs <= Date.now()) {
    const expiry = new Date(key.expiresAtMs).toISOString();
    throw new ApiError(403, "permission_error", `Invalid API key: it expired at ${expiry}. Ask for a new one.`);
  }
  return key;
}
