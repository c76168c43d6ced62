import { Buffer } from "node:buffer";
import http, { type ClientRequest } from "node:http";
import https from "node:https";
import { isLoopback } from "../formats/config.ts";

const PROBE_TIMEOUT_MS = 10_000;
const MAX_PROBE_CHARS = 4 * 2 ** 20;

export interface ProbeReply {
  status: number;
  text: string;
}

/**
 * Pooled connections to the engine.
 *
 * It is built on `node:http` because `fetch` unpacks compressed replies, sends loopback traffic to `HTTP_PROXY`, and
 * takes more CPU time for each request.
 */
export class EngineClient {
  /** The address without any password, for messages. */
  readonly address: string;
  readonly isLocal: boolean;
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;
  readonly #host: string;
  readonly #port: string;
  readonly #prefix: string;
  readonly #ownHeaders: string[];

  constructor(baseUrl: string, apiKey?: string) {
    const url = new URL(baseUrl);
    this.#transport = url.protocol === "https:" ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true });
    this.#host = url.hostname.replace(/^\[|\]$/g, "");
    this.#port = url.port;
    this.#prefix = url.pathname.replace(/(\/v1)?\/*$/, "");
    this.address = url.origin + this.#prefix;
    this.isLocal = isLoopback(url);

    const login = url.username && Buffer.from(unescape(`${url.username}:${url.password}`), "latin1").toString("base64");
    const authorization = apiKey ? `Bearer ${apiKey}` : login && `Basic ${login}`;
    // The proxy reads each reply to count its tokens, and on loopback compression only costs time.
    this.#ownHeaders = ["host", url.host, "accept-encoding", "identity"];
    if (authorization) this.#ownHeaders.push("authorization", authorization);
  }

  /** Starts a request, which has no time limit. `headers` holds names and values in turn. */
  request(method: string, path: string, headers: string[]): ClientRequest {
    const request = this.#transport.request({
      agent: this.#agent,
      host: this.#host,
      port: this.#port,
      method,
      path: this.#prefix + path,
      headers: this.#ownHeaders.concat(headers),
    });
    // Deno silently repeats a request that fails on a reused connection. Retries are the relay's to make and count.
    request.reusedSocket = false;
    return request;
  }

  /** A GET of the proxy's own. Gives `undefined` if no whole answer comes in time. */
  probe(path: string, signal: AbortSignal): Promise<ProbeReply | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const request = this.request("GET", path, []);
      const settle = (reply?: ProbeReply): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", giveUp);
        resolve(reply);
      };
      const giveUp = (): void => {
        request.destroy();
        settle();
      };
      const timer = setTimeout(giveUp, PROBE_TIMEOUT_MS);
      signal.addEventListener("abort", giveUp);
      request.on("error", giveUp).end().on("response", (reply) => {
        let text = "";
        reply.setEncoding("utf8").on("error", giveUp).on("end", () => settle({ status: reply.statusCode ?? 0, text }));
        reply.on("data", (chunk: string) => (text += chunk).length > MAX_PROBE_CHARS && giveUp());
      });
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}
