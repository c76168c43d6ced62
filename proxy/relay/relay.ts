import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { EngineClient } from "../engine/client.ts";
import type { EngineStatus } from "../engine/status.ts";
import { ApiError, codeOf, EngineLost, shuttingDown } from "../errors.ts";
import type { Limits, Timings } from "../formats/config.ts";
import { endWith } from "./bytes.ts";
import type { Exchange } from "./exchange.ts";
import { requestHeaders } from "./headers.ts";
import { StreamMeter } from "./meter.ts";
import { receiveReply, sendReply } from "./plain_reply.ts";
import { readRequestBody, type RequestBody } from "./request_body.ts";
import type { Slots } from "./slots.ts";
import { askingForUsage, refusesUsageOptions, unchanged } from "./stream_options.ts";
import { isEventStream, StreamRelay } from "./stream_reply.ts";

const MAX_RETRIES = 3;

export interface RelayOptions {
  engine: EngineClient;
  status: EngineStatus;
  slots: Slots;
  limits: Limits;
  timings: Timings;
}

/** Takes admitted requests to the engine, and its answers back. */
export class Relay {
  /** How much of `askingForUsage` this engine is known to refuse. */
  #usageLevel = 0;

  constructor(private readonly options: RelayOptions) {}

  /** @throws {ApiError} For the caller to tell the client. The engine's own refusals are answers like any other. */
  async handle(exchange: Exchange): Promise<void> {
    const { status, limits, timings } = this.options;
    const request = await readRequestBody(exchange, limits.maxBodyBytes);
    for (let retries = 0;; retries++) {
      if (status.state.status !== "ready") await this.#waitForEngine(exchange);
      try {
        return await this.#forward(exchange, request, this.#usageLevel);
      } catch (error) {
        if (!(error instanceof EngineLost)) throw error;
        status.inDoubt = true;
        if (exchange.outgoing.headersSent || retries === MAX_RETRIES) throw error;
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
    const message = `The model is still loading (${state.phase}). Try again; /health shows its progress.`;
    throw new ApiError(503, "model_loading", message, { afterSeconds: 10 });
  }

  async #forward(exchange: Exchange, request: RequestBody, usageLevel: number): Promise<void> {
    const { route } = exchange;
    const { bytes, added } = route.hasStreamOptions ? askingForUsage(request, usageLevel) : unchanged(request);
    const reply = await this.#send(exchange, bytes);
    if (isEventStream(reply)) {
      this.#usageLevel = Math.max(this.#usageLevel, usageLevel);
      const meter = new StreamMeter(route.dialect, added);
      return await new StreamRelay(exchange, reply, meter, this.options.timings.heartbeatMs).run(request);
    }
    const body = await receiveReply(exchange, reply);
    if (bytes !== request.bytes && body && refusesUsageOptions(reply.statusCode ?? 0, body)) {
      return await this.#forward(exchange, request, usageLevel + 1);
    }
    sendReply(exchange, request, reply, body);
  }

  #send(exchange: Exchange, body: Buffer): Promise<IncomingMessage> {
    const { route, incoming } = exchange;
    const headers = requestHeaders(incoming);
    if (route.method === "POST") headers.push("content-length", String(body.length));
    // The path is the allow-list's own, so the engine cannot read the client's spelling of it in some other way.
    const path = route.path + (/\?[^#]*/.exec(incoming.url ?? "")?.[0] ?? "");
    return exchange.step((resolve, reject) => {
      const request = this.options.engine.request(route.method, path, headers);
      request.on("response", resolve).on("error", (error) => reject(new EngineLost(codeOf(error))));
      endWith(request, body);
      return () => request.destroy();
    });
  }
}
