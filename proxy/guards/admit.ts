import { ApiError, shuttingDown } from "../errors.ts";
import type { ApiKey } from "../keys/key_ring.ts";
import type { Quotas } from "../keys/quotas.ts";
import type { Exchange } from "../relay/exchange.ts";
import type { Slots } from "../relay/slots.ts";

/**
 * Gives a request a slot, which the caller must free, and charges it to its key.
 *
 * @throws {ApiError} If no slot is free, or the key is at one of its limits.
 */
export function admit(exchange: Exchange, key: ApiKey, slots: Slots, quotas: Quotas): void {
  if (slots.closed) throw shuttingDown();
  if (slots.size >= slots.limit) {
    const message = `Too many concurrent requests: the limit is ${slots.limit}. Try again shortly.`;
    throw new ApiError(429, "rate_limit_error", message, { afterSeconds: 1 });
  }
  exchange.usage = quotas.spend(key, Date.now());
  slots.take(exchange);
}
