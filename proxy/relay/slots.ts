import type { ApiError } from "../errors.ts";
import type { Exchange } from "./exchange.ts";

/** The exchanges in flight. */
export class Slots {
  peak = 0;
  /** Set when the proxy begins to stop. */
  closed = false;
  /** Not a `Set`: under this churn its discarded tables keep finished requests alive until a full garbage collection. */
  readonly #exchanges: Exchange[] = [];

  constructor(readonly limit: number) {}

  get size(): number {
    return this.#exchanges.length;
  }

  take(exchange: Exchange): void {
    this.peak = Math.max(this.peak, this.#exchanges.push(exchange));
  }

  free(exchange: Exchange): void {
    const index = this.#exchanges.indexOf(exchange);
    if (index >= 0) this.#exchanges.splice(index, 1);
  }

  interruptAll(error: ApiError): void {
    for (const exchange of this.#exchanges) exchange.interrupt(error);
  }

  /** Hangs up on clients that have read nothing for `stallMs`. They could otherwise hold their slots for ever. */
  dropStalled(stallMs: number): void {
    for (const { unreadSince, incoming } of this.#exchanges) {
      if (Date.now() - unreadSince > stallMs) incoming.socket.destroy();
    }
  }
}
