import type { EngineStatus } from "../engine/status.ts";
import type { Limits, Timings } from "../formats/config.ts";
import { hashKey } from "../formats/keys.ts";
import type { ApiKey, KeyRing } from "../keys/key_ring.ts";
import type { Quotas } from "../keys/quotas.ts";
import { readRequestBody, type RequestBody } from "../relay/body/request_body.ts";
import type { MemoryShare } from "../relay/body/spool.ts";
import type { Intake } from "../relay/engine_request.ts";
import type { Exchange } from "../relay/exchange.ts";
import type { Slots } from "../relay/slots.ts";
import { admit, reserve } from "./admit.ts";
import { authenticate } from "./auth.ts";
import { askedLength, demandOf, promptOf } from "./demand.ts";
import type { Network } from "./media/download.ts";
import { inlineMedia } from "./media/inline.ts";
import { rewritten } from "./rewrite.ts";

/** Tells a client that the proxy has limited the length of its answer, and to what. */
const LENGTH_HEADER = "x-mgpux-max-tokens";

export interface IntakeOptions {
  keys: KeyRing;
  quotas: Quotas;
  slots: Slots;
  status: Pick<EngineStatus, "contextLength">;
  memory: MemoryShare;
  /** Where the media of prompts are fetched. Without it, their addresses go to the engine unchecked. */
  mediaNetwork?: Network;
  limits: Limits;
  timings: Timings;
}

/** Admits the bearers of API keys within their limits, and rewrites their requests. It never speaks to the engine. */
export function keyedIntake(options: IntakeOptions): Intake {
  const { keys, quotas, slots, memory, mediaNetwork, limits, timings } = options;
  const salts = new WeakMap<ApiKey, string>();
  return async (exchange) => {
    const { route } = exchange;
    const key = authenticate(exchange.incoming, keys);
    admit(exchange, key, slots, quotas);
    const body = await readRequestBody(exchange, limits, memory);

    const isUnwatched = route.tokens !== "none" && body.outline?.get("stream") !== true;
    let maxTokens = isUnwatched ? unwatchedLength(exchange, body, options) : undefined;
    if (route.tokens !== "none" && key.tokensPerDay < Infinity) {
      maxTokens = await lengthWithinQuota(exchange, key, body, maxTokens, options);
    }
    const mustFetch = mediaNetwork && body.outline?.addresses.length;
    const media = mustFetch ? await inlineMedia(exchange, body, { ...options, network: mediaNetwork }) : [];
    slots.take(exchange);
    exchange.usage = quotas.charge(key, Date.now());

    if (maxTokens !== undefined) exchange.outgoing.setHeader(LENGTH_HEADER, maxTokens);
    let salt = salts.get(key);
    // The same after a restart, and known to no other key.
    if (!salt) salts.set(key, salt = hashKey(`cache salt ${key.sha256}`).slice(0, 32));
    const changes = { maxTokens, salt, media };
    return {
      body,
      promptTokens: promptOf(body),
      timeLimitMs: isUnwatched && timings.unwatchedMs > 0 ? timings.unwatchedMs : undefined,
      draft: (refused) => rewritten(route, body, changes, refused),
    };
  };
}

/** The length to give a request that names none, where its client could leave unnoticed. */
function unwatchedLength({ route }: Exchange, { outline }: RequestBody, options: IntakeOptions): number | undefined {
  const { limits: { unwatchedTokens }, status: { contextLength } } = options;
  if (unwatchedTokens === 0 || !outline || !route.lengthFields) return undefined;
  const wouldRunLonger = askedLength(route, outline) === Infinity && unwatchedTokens < (contextLength ?? Infinity);
  return wouldRunLonger ? unwatchedTokens : undefined;
}

/** Reserves the request's tokens. Gives `maxTokens`, or less if the key has no more left. */
async function lengthWithinQuota(
  exchange: Exchange,
  key: ApiKey,
  body: RequestBody,
  maxTokens: number | undefined,
  { quotas, status, timings }: IntakeOptions,
): Promise<number | undefined> {
  const length = maxTokens ?? (body.outline ? askedLength(exchange.route, body.outline) : Infinity);
  const demand = demandOf(exchange.route, body, length, status.contextLength);
  const { tokensEach } = await reserve(exchange, key, demand, quotas, timings.quotaWaitMs);
  return tokensEach < demand.tokensEach ? tokensEach : maxTokens;
}
