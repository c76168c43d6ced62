import type { HttpBindings } from "@hono/node-server";
import type { ApiKey } from "../keys/key_ring.ts";
import type { Exchange } from "../relay/exchange.ts";

/** What middleware finds on Hono's context. */
export interface Env {
  Bindings: HttpBindings;
  Variables: {
    /** Set by `track`. */
    exchange: Exchange;
    /** Set by `requireApiKey`. */
    key: ApiKey;
  };
}
