import type { EngineClient } from "../engine/client.ts";
import { edited, sendParts, sizeOf } from "./body/parts.ts";
import type { EngineRequest } from "./engine_request.ts";
import type { Exchange } from "./exchange.ts";

/** The request keeps its slot meanwhile. */
const COUNT_TIMEOUT_MS = 2000;
/** Both routes give the count first, and what follows it may be long. */
const COUNT = /^\{\s*"(?:count|input_tokens)":\s*(\d{1,9})\D/;

/** Charges the prompt of a request whose client left before the engine had reported it. The engine still read it. */
export async function chargeAbandoned(exchange: Exchange, request: EngineRequest, engine: EngineClient): Promise<void> {
  const { route: { countedBy, tokens } } = exchange;
  if (tokens === "none" || exchange.hasExactPrompt) return;
  exchange.countPrompt(request.promptTokens);
  // To count media the engine would have to fetch and decode it again.
  if (!countedBy || !exchange.usage || request.body.outline?.hasMedia) return;

  const parts = edited(request.body);
  const headers = ["content-type", "application/json", "content-length", String(sizeOf(parts))];
  const asking = engine.request("POST", countedBy, headers);
  const { promise, resolve } = Promise.withResolvers<string>();
  const giveUp = (): void => resolve("");
  const timer = setTimeout(giveUp, COUNT_TIMEOUT_MS);
  asking.on("error", giveUp).on(
    "response",
    (reply) => reply.on("error", giveUp).setEncoding("latin1").once("data", resolve),
  );
  sendParts(asking, parts);
  const count = COUNT.exec(await promise)?.[1];
  clearTimeout(timer);
  asking.destroy();
  if (count) exchange.countPrompt(Number(count));
}
