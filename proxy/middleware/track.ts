import type { MiddlewareHandler } from "hono";
import type { Traffic } from "../metrics/traffic.ts";
import { Exchange } from "../relay/exchange.ts";
import type { Route } from "../routes.ts";
import type { Env } from "./env.ts";

/** Opens the exchange for a request to `route`, and counts it by how it ends. */
export function track(route: Route, traffic: Traffic): MiddlewareHandler<Env> {
  return async function track(c, next) {
    const exchange = new Exchange(route, c.env.incoming, c.env.outgoing, traffic);
    c.set("exchange", exchange);
    traffic.begin();
    await next();
    traffic.end(exchange.outcome, performance.now() - exchange.startedAt);
  };
}
