import type { MiddlewareHandler } from "hono";
import { ApiError, shuttingDown } from "../errors.ts";
import type { Quotas } from "../keys/quotas.ts";
import type { Slots } from "../relay/slots.ts";
import type { Env } from "./env.ts";

/** Gives a request a slot until its answer has left, if one is free and its key is within its limits. */
export function admit(slots: Slots, quotas: Quotas): MiddlewareHandler<Env> {
  return async function admit(c, next) {
    if (slots.closed) throw shuttingDown();
    if (slots.size >= slots.limit) {
      const message = `Too many concurrent requests: the limit is ${slots.limit}. Try again shortly.`;
      throw new ApiError(429, "rate_limit_error", message, { afterSeconds: 1 });
    }
    const exchange = c.get("exchange");
    exchange.usage = quotas.spend(c.get("key"), Date.now());
    slots.take(exchange);
    try {
      await next();
      await exchange.closed;
    } finally {
      slots.free(exchange);
    }
  };
}
