import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { codeOf, EngineLost } from "../errors.ts";
import { tryParseJson } from "../formats/json.ts";
import { joined } from "./bytes.ts";
import { decoded } from "./encodings.ts";
import type { Exchange } from "./exchange.ts";
import { replyHeaders } from "./headers.ts";
import type { RequestBody } from "./request_body.ts";
import { estimateTokens, usageOfReply } from "./tokens.ts";

/** A reply up to this size is held until it is whole, so that a break in it can be retried and its usage read. */
export const MAX_HELD_BYTES = 32 * 2 ** 20;

/**
 * Reads a reply that is not a stream. One that outgrows `MAX_HELD_BYTES` is passed to the client as it comes instead,
 * and gives `undefined`.
 *
 * @throws {EngineLost}
 */
export function receiveReply(exchange: Exchange, reply: IncomingMessage): Promise<Buffer | undefined> {
  const { outgoing } = exchange;
  return exchange.step((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    reply.on("error", (error) => reject(new EngineLost(codeOf(error))));
    reply.on("end", () => resolve(size > MAX_HELD_BYTES ? undefined : joined(chunks)));
    reply.on("data", (chunk: Buffer) => {
      chunks.push(chunk);
      if ((size += chunk.length) <= MAX_HELD_BYTES) return;
      if (!outgoing.headersSent) outgoing.writeHead(reply.statusCode ?? 502, replyHeaders(reply));
      if (outgoing.write(joined(chunks.splice(0)))) return;
      reply.pause();
      exchange.awaitReader(() => reply.resume());
    });
    return () => reply.destroy();
  });
}

/** Counts the tokens of what `receiveReply` gave, and sends it on with its status, headers and bytes. */
export function sendReply(exchange: Exchange, request: RequestBody, reply: IncomingMessage, bytes?: Buffer): void {
  const { route, outgoing } = exchange;
  const status = reply.statusCode ?? 502;
  if (status < 300 && route.tokens !== "none") {
    const text = bytes ? decoded(reply, bytes, MAX_HELD_BYTES).toString("latin1") : "";
    const body = tryParseJson(text) ?? text;
    const usage = usageOfReply(body);
    const completion = usage?.completion ?? (route.tokens === "generation" ? estimateTokens(body) : 0);
    exchange.count(usage?.prompt ?? estimateTokens(request.json), completion);
  }
  if (bytes) {
    const headers = replyHeaders(reply);
    if (status !== 204 && status !== 304) headers.push("content-length", String(bytes.length));
    outgoing.writeHead(status, headers);
  }
  exchange.finish(status, bytes);
}
