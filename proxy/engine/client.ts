import { Buffer } from "node:buffer";
import { type Agent, ClientRequest, type IncomingMessage } from "node:http";
import { codeOf } from "../errors.ts";
import { isLoopback } from "../formats/config.ts";
import { ENGINE_HEADER } from "../formats/deployment.ts";
import { ConnectionPool } from "./pool.ts";

const PROBE_TIMEOUT_MS = 10_000;
const MAX_PROBE_CHARS = 4 * 2 ** 20;

export interface ProbeReply {
  status: number;
  text: string;
  /** What an engine behind a gate says of itself. Modal's own answers lack it. */
  engineState?: string;
}

/**
 * Requests to the engine.
 *
 * It is built on `node:http` because `fetch` unpacks compressed replies, sends loopback traffic to `HTTP_PROXY`, and
 * takes more CPU time for each request.
 */
export class EngineClient {
  /** The address without any password, for messages. */
  readonly address: string;
  readonly isLocal: boolean;
  /** The system's name for the last failure of a probe's connection. */
  lastFailure: string | undefined;
  readonly #pool: ConnectionPool;
  readonly #prefix: string;
  readonly #ownHeaders: string[];
  readonly #isBehindModal: boolean;

  /** @param token For Modal's own proxy, if that is in front of the engine. */
  constructor(baseUrl: string, apiKey?: string, token?: { tokenId: string; tokenSecret: string }) {
    const url = new URL(baseUrl);
    this.#pool = new ConnectionPool(url);
    this.#prefix = url.pathname.replace(/(\/v1)?\/*$/, "");
    this.address = url.origin + this.#prefix;
    this.isLocal = isLoopback(url);

    const login = url.username && Buffer.from(unescape(`${url.username}:${url.password}`), "latin1").toString("base64");
    const authorization = apiKey ? `Bearer ${apiKey}` : login && `Basic ${login}`;
    // The proxy reads each reply to count its tokens, and on loopback compression only costs time.
    this.#ownHeaders = ["host", url.host, "accept-encoding", "identity"];
    if (authorization) this.#ownHeaders.push("authorization", authorization);
    if (token) this.#ownHeaders.push("modal-key", token.tokenId, "modal-secret", token.tokenSecret);
    this.#isBehindModal = token !== undefined;
  }

  /** Whether a reply only says that no engine was there: it is Modal's own, or from a container that cannot serve. */
  foundNobody({ statusCode, headers }: IncomingMessage): boolean {
    const state = headers[ENGINE_HEADER];
    return this.#isBehindModal && (state === undefined || (statusCode === 503 && state !== "ready"));
  }

  /** Starts a request, which has no time limit. `headers` holds names and values in turn. */
  request(method: string, path: string, headers: string[]): ClientRequest {
    return new ClientRequest({
      agent: this.#pool as unknown as Agent,
      method,
      path: this.#prefix + path,
      headers: this.#ownHeaders.concat(headers),
    });
  }

  /** A GET of the proxy's own. Gives `undefined` if no whole answer comes in time. */
  probe(path: string, signal: AbortSignal, timeoutMs = PROBE_TIMEOUT_MS): Promise<ProbeReply | undefined> {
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
      const timer = setTimeout(giveUp, Math.min(timeoutMs, PROBE_TIMEOUT_MS));
      signal.addEventListener("abort", giveUp);
      request.on("error", (error) => this.lastFailure = codeOf(error));
      request.on("error", giveUp).end().on("response", (reply) => {
        let text = "";
        const head = { status: reply.statusCode ?? 0, engineState: reply.headers[ENGINE_HEADER]?.toString() };
        reply.setEncoding("utf8").on("error", giveUp).on("end", () => settle({ ...head, text }));
        reply.on("data", (chunk: string) => (text += chunk).length > MAX_PROBE_CHARS && giveUp());
      });
    });
  }

  close(): void {
    this.#pool.close();
  }
}
