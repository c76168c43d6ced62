import { ApiError, shuttingDown } from "../errors.ts";
import type { Exchange } from "./exchange.ts";

/** The exchanges under way. One takes a slot only when it is ready for the engine, so a slow upload holds none. */
export class Slots {
  /** How many are taken. */
  size = 0;
  peak = 0;
  /** Set when the proxy begins to stop. */
  closed = false;
  /** Not a `Set`: under this churn its discarded tables keep finished requests alive until a full garbage collection. */
  readonly exchanges: Exchange[] = [];

  constructor(readonly limit: number) {}

  /** @throws {ApiError} If there would be no slot for a request that arrives now. */
  checkRoom(): void {
    if (this.closed) throw shuttingDown();
    if (this.size >= this.limit) throw tooMany(`the limit is ${this.limit}`);
  }

  /** Follows an exchange until it ends. */
  enter(exchange: Exchange): void {
    this.exchanges.push(exchange);
    exchange.atEnd(() => {
      this.exchanges.splice(this.exchanges.indexOf(exchange), 1);
      if (exchange.hasSlot) this.size--;
    });
  }

  /** @throws {ApiError} If none is free. */
  take(exchange: Exchange): void {
    if (this.size >= this.limit) throw tooMany(`the limit is ${this.limit}`);
    exchange.hasSlot = true;
    this.peak = Math.max(this.peak, ++this.size);
  }

  interruptAll(error: ApiError): void {
    for (const exchange of this.exchanges) exchange.interrupt(error);
  }

  /** Hangs up on clients that have read nothing for `stallMs`. They could otherwise hold their slots for ever. */
  dropStalled(stallMs: number): void {
    for (const { unreadSince, incoming } of this.exchanges) {
      if (Date.now() - unreadSince > stallMs) incoming.socket.destroy();
    }
  }
}

export function tooMany(reason: string): ApiError {
  const message = `Too many concurrent requests: ${reason}. Try again shortly.`;
  return new ApiError(429, "rate_limit_error", message, { afterSeconds: 1 });
}
