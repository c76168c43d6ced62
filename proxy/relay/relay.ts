import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { Notify } from "../background.ts";
import type { EngineClient } from "../engine/client.ts";
import type { EngineStatus } from "../engine/status.ts";
import { ApiError, codeOf, EngineLost, shuttingDown } from "../errors.ts";
import type { Limits, Timings } from "../formats/config.ts";
import { isCount } from "../formats/json.ts";
import { chargeAbandoned } from "./abandoned.ts";
import { type Part, sendParts, sizeOf } from "./body/parts.ts";
import { type MemoryShare, PIECE_BYTES } from "./body/spool.ts";
import { type Addition, type Draft, type EngineRequest, RUNNING_USAGE, TOTAL_USAGE } from "./engine_request.ts";
import { type Exchange, HUNG_UP } from "./exchange.ts";
import { requestHeaders } from "./headers.ts";
import { meterFor } from "./meters/dialects.ts";
import { type PlainReply, receiveReply, sendReply, tokensOf, withModelHint } from "./plain_reply.ts";
import type { Slots } from "./slots.ts";
import { isEventStream, type Pace, StreamRelay } from "./stream_reply.ts";

const MAX_RETRIES = 3;
/** Engines give a token about this often, so holding events for less would join none. */
const MIN_JOIN_MS = 20;
const MAX_JOIN_MS = 1000;

export interface RelayOptions {
  engine: EngineClient;
  status: EngineStatus;
  slots: Slots;
  memory: MemoryShare;
  limits: Limits;
  timings: Timings;
  notify: Notify;
}

/** Takes admitted requests to the engine, and its answers back. */
export class Relay {
  /** What this engine is known to refuse. */
  readonly #refused = new Set<Addition>();
  readonly #pace: Pace;

  constructor(private readonly options: RelayOptions) {
    const { slots, limits: { streamWritesPerSecond }, timings: { heartbeatMs } } = options;
    const joinMs = (): number => {
      const shareMs = streamWritesPerSecond > 0 ? 1000 * slots.size / streamWritesPerSecond : 0;
      return shareMs < MIN_JOIN_MS ? 0 : Math.min(shareMs, MAX_JOIN_MS);
    };
    this.#pace = { heartbeatMs, joinMs };
  }

  /** @throws {ApiError} For the caller to tell the client. The engine's own refusals are answers like any other. */
  async handle(exchange: Exchange, request: EngineRequest): Promise<void> {
    const { engine, status, timings } = this.options;
    for (let retries = 0;; retries++) {
      if (status.state.status !== "ready") await this.#waitForEngine(exchange);
      const timer = limitTime(exchange, request);
      try {
        return await this.#forward(exchange, request, this.#refused);
      } catch (error) {
        const wasAbandoned = error === HUNG_UP && exchange.isAtEngine;
        exchange.isAtEngine = false;
        if (wasAbandoned) await chargeAbandoned(exchange, request, engine);
        if (!(error instanceof EngineLost)) throw error;
        status.inDoubt = true;
        if (exchange.outgoing.headersSent || retries === MAX_RETRIES) throw error;
      } finally {
        exchange.isAtEngine = false;
        clearTimeout(timer);
      }
      await exchange.step((resolve) => {
        const timer = setTimeout(resolve, timings.retryDelayMs * 2 ** retries);
        return () => clearTimeout(timer);
      });
      exchange.traffic.retry();
    }
  }

  /** Nothing is sent meanwhile, not even a heartbeat: that would fix the status before the engine has given one. */
  async #waitForEngine(exchange: Exchange): Promise<void> {
    const { status, slots, timings } = this.options;
    if (status.holdsRequests && !slots.closed) {
      await exchange.step<void>((resolve) => {
        const end = (): void => {
          clearTimeout(timer);
          leave();
          resolve();
        };
        const timer = setTimeout(end, timings.loadWaitMs);
        const leave = status.wait(end);
        return end;
      });
    }
    const { state } = status;
    if (state.status === "failed") {
      throw new ApiError(503, "engine_failed", `${state.failure.cause}. ${state.failure.fix}`, { never: true });
    }
    if (state.status === "ready" || !status.holdsRequests) return;
    if (slots.closed) throw shuttingDown();
    const message = `The model is still loading (${
      "phase" in state ? state.phase : "waking"
    }). Try again; /health shows its progress.`;
    throw new ApiError(503, "model_loading", message, { afterSeconds: 10 });
  }

  /** `dropped` is the addition that was given up for this try. If the try succeeds, that was the one at fault. */
  async #forward(
    exchange: Exchange,
    request: EngineRequest,
    refused: ReadonlySet<Addition>,
    dropped?: Addition,
  ): Promise<void> {
    const draft = request.draft(refused);
    const reply = await this.#send(exchange, request, draft.parts);
    if (this.options.engine.foundNobody(reply)) {
      reply.destroy();
      throw new EngineLost(`Modal answered ${reply.statusCode}`);
    }
    if (dropped?.isLasting && reply.statusCode === 200 && !this.#refused.has(dropped)) {
      this.#refused.add(dropped);
      if (dropped.notice) this.options.notify(dropped.notice);
    }
    if (isEventStream(reply)) return await this.#stream(exchange, request, draft, reply);

    const plain = await receiveReply(exchange, reply, this.options.memory);
    const blamed = blame(draft, plain);
    if (blamed) return await this.#forward(exchange, request, new Set(refused).add(blamed), blamed);
    const hinted = withModelHint(plain, this.options.status.model);
    if (hinted) exchange.answer(plain.status, { "content-type": "application/json" }, hinted);
    else answer(exchange, request, plain);
  }

  #stream(exchange: Exchange, request: EngineRequest, { additions }: Draft, reply: IncomingMessage): Promise<void> {
    const added = { total: additions.includes(TOTAL_USAGE), running: additions.includes(RUNNING_USAGE) };
    const choices = request.body.outline?.get("n");
    const meter = meterFor(exchange.route.dialect, added, isCount(choices) && choices > 0 ? choices : 1);
    return new StreamRelay(exchange, reply, meter, this.#pace).run(request.promptTokens);
  }

  #send(exchange: Exchange, { body }: EngineRequest, parts: Part[]): Promise<IncomingMessage> {
    const { route, incoming } = exchange;
    const headers = requestHeaders(incoming, body.outline !== undefined);
    if (route.method === "POST") headers.push("content-length", String(sizeOf(parts)));
    // The path is the allow-list's own, so the engine cannot read the client's spelling of it in some other way.
    const path = route.path + (/\?[^#]*/.exec(incoming.url ?? "")?.[0] ?? "");
    return exchange.step((resolve, reject) => {
      exchange.isAtEngine = true;
      const request = this.options.engine.request(route.method, path, headers);
      request.on("response", resolve).on("error", (error) => reject(new EngineLost(codeOf(error))));
      sendParts(request, parts);
      return () => request.destroy();
    });
  }
}

function limitTime(exchange: Exchange, request: EngineRequest): ReturnType<typeof setTimeout> | undefined {
  const { timeLimitMs, promptTokens } = request;
  return timeLimitMs === undefined ? undefined : setTimeout(() => {
    if (exchange.streaming) return;
    exchange.countPrompt(promptTokens);
    const message = `An answer that is not streamed may take ${timeLimitMs / 1000} s here, and this one took longer. ` +
      'Send "stream": true, which has no time limit, or a smaller max_tokens.';
    exchange.interrupt(new ApiError(504, "request_timeout", message, { never: true }));
  }, timeLimitMs);
}

/** The first of the proxy's additions that a refusal could be about. */
function blame({ additions }: Draft, { status, spool }: PlainReply): Addition | undefined {
  if (status !== 400 && status !== 422) return undefined;
  const text = spool.text(0, PIECE_BYTES);
  return additions.find(({ refusal }) => refusal.test(text));
}

function answer(exchange: Exchange, request: EngineRequest, reply: PlainReply): void {
  const { status, spool } = reply;
  const { tokens } = exchange.route;
  if (status < 300 && tokens !== "none") {
    const { prompt = request.promptTokens, completion = 0 } = tokensOf(reply, tokens === "generation");
    exchange.count(prompt, completion);
    exchange.traffic.progress++;
  }
  if (status !== 200 || !request.reshape) return sendReply(exchange, reply);
  const text = Buffer.from(spool.text(0, spool.size), "latin1").toString();
  exchange.answer(200, { "content-type": "application/json" }, request.reshape(text));
}
