import { ApiError } from "../errors.ts";
import type { ApiKey } from "../keys/key_ring.ts";
import type { Demand, Quotas, Reservation } from "../keys/quotas.ts";
import type { Exchange } from "../relay/exchange.ts";
import { type Slots, tooMany } from "../relay/slots.ts";

/**
 * Lets a request send its body. Whatever can be refused from the headers alone is refused here.
 *
 * @throws {ApiError} If no slot is free, or the key is at one of its limits.
 */
export function admit(exchange: Exchange, key: ApiKey, slots: Slots, quotas: Quotas): void {
  const nowMs = Date.now();
  slots.checkRoom();
  // Uploads hold no slot, so this is all that bounds their number.
  const limit = Math.min(key.maxConcurrent, slots.limit);
  if (slots.exchanges.length >= limit) {
    const own = slots.exchanges.filter((other) => other.owner === key.sha256 && !other.isInterrupted);
    if (own.length >= limit) throw tooMany(`this API key may have ${limit} at a time`);
  }
  if (exchange.route.tokens !== "none") quotas.checkTokens(key, nowMs);
  quotas.countRequest(key, nowMs);
  exchange.owner = key.sha256;
  slots.enter(exchange);
}

/**
 * Sets tokens aside until the exchange ends. If the key's other requests might need them, it waits for those first.
 *
 * @throws {ApiError} 429 if the key has too few, or they are not free within `waitMs`.
 */
export function reserve(
  exchange: Exchange,
  key: ApiKey,
  demand: Demand,
  quotas: Quotas,
  waitMs: number,
): Reservation | Promise<Reservation> {
  const tryNow = (): Reservation | undefined => {
    const reservation = quotas.reserve(key, demand, exchange, Date.now());
    if (reservation) exchange.atEnd(reservation.release);
    return reservation;
  };
  return tryNow() ?? exchange.step<Reservation>((resolve, reject) => {
    const stop = (): void => {
      clearTimeout(timer);
      leave();
    };
    const attempt = (): void => {
      try {
        const reservation = tryNow();
        if (!reservation) return;
        resolve(reservation);
      } catch (error) {
        reject(error);
      }
      stop();
    };
    const timer = setTimeout(() => {
      stop();
      reject(stillReserved());
    }, waitMs);
    const leave = quotas.onRelease(key, attempt);
    return stop;
  });
}

function stillReserved(): ApiError {
  const message = "The tokens that this API key has left today are set aside for its other requests. " +
    "Try again when they end, or give each request a smaller max_tokens.";
  return new ApiError(429, "rate_limit_error", message, { afterSeconds: 5 });
}
