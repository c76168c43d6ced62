import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { codeOf, EngineLost } from "../errors.ts";
import { isObject, tryParseJson } from "../formats/json.ts";
import { BYTES_PER_TOKEN, Outline } from "./body/outline.ts";
import { edited, sendParts } from "./body/parts.ts";
import { readInPieces } from "./body/pieces.ts";
import { JsonFault } from "./body/scanner.ts";
import { type MemoryShare, SMALL_BYTES, Spool } from "./body/spool.ts";
import { decoded } from "./encodings.ts";
import type { Exchange } from "./exchange.ts";
import { replyHeaders } from "./headers.ts";
import { type Reported, usageOfReply } from "./tokens.ts";

const REPLY_LIMITS = { depth: 1000, values: Infinity, containers: Infinity };
/** A compressed reply is unpacked all at once to be counted, and only up to this size. */
const MAX_UNPACKED_BYTES = 32 * 2 ** 20;

/** An answer that is not a stream. It is held until it is whole, so that a break in it can be retried. */
export interface PlainReply {
  status: number;
  /** Names and values in turn. */
  headers: string[];
  spool: Spool;
  /** Set if it is small and states its whole usage, as most do. It then needs no outline. */
  usage?: Reported;
  /** Missing unless it is a JSON object whose tokens count. */
  outline?: Outline;
}

/** @throws {EngineLost} */
export function receiveReply(exchange: Exchange, reply: IncomingMessage, share: MemoryShare): Promise<PlainReply> {
  const status = reply.statusCode ?? 502;
  const spool = new Spool(share);
  exchange.atEnd(() => spool.close());
  let outline = status < 300 && exchange.route.tokens !== "none" ? new Outline(REPLY_LIMITS) : undefined;
  return exchange.step((resolve, reject) => {
    const take = (piece: Buffer, isLast: boolean): void => {
      const text = piece.toString("latin1");
      spool.append(piece, text);
      const usage = outline && isLast && spool.size <= SMALL_BYTES ? statedUsage(text) : undefined;
      if (usage) return resolve({ status, headers: replyHeaders(reply), spool, usage });
      try {
        if (!reply.headers["content-encoding"]) outline?.push(text, isLast);
        else if (isLast) outline?.push(unpacked(reply, spool), true);
      } catch (error) {
        if (!(error instanceof JsonFault)) throw error;
        outline = undefined;
      }
      if (isLast) resolve({ status, headers: replyHeaders(reply), spool, outline });
    };
    reply.on("error", (error) => reject(new EngineLost(codeOf(error))));
    const stop = readInPieces(reply, take, (error) => {
      reject(error);
      reply.destroy();
    });
    return () => {
      stop();
      reply.destroy();
    };
  });
}

/** `JSON.parse` is several times as quick as the scanner, and safe at this size. */
function statedUsage(text: string): Reported | undefined {
  const body = tryParseJson(text);
  const usage = isObject(body) ? usageOfReply({ get: (name) => body[name] }) : undefined;
  return usage?.completion === undefined ? undefined : usage;
}

function unpacked(reply: IncomingMessage, spool: Spool): string {
  const bytes = Buffer.from(spool.text(0, MAX_UNPACKED_BYTES), "latin1");
  return decoded(reply, bytes, MAX_UNPACKED_BYTES).toString("latin1");
}

/** What the reply says that it cost. Where it does not say, its text stands for the completion. */
export function tokensOf({ spool, usage, outline }: PlainReply, isGeneration: boolean): Reported {
  if (usage) return usage;
  const { prompt, completion } = outline ? usageOfReply(outline) : {} as Reported;
  const estimate = isGeneration ? outline?.tokens ?? Math.ceil(spool.size / BYTES_PER_TOKEN) : 0;
  return { prompt, completion: completion ?? estimate };
}

/** Adds the name to use to vLLM's refusal of a model, since many clients send a default name of their own. */
export function withModelHint({ status, spool }: PlainReply, model: string | null): string | undefined {
  if (status !== 404 || model === null || spool.size > SMALL_BYTES) return undefined;
  const text = Buffer.from(spool.text(0, spool.size), "latin1").toString();
  const hint = JSON.stringify(` Send "model": "${model}", or another name that /v1/models lists.`).slice(1, -1);
  const hinted = text.replace(/"The model `[^"]*` does not exist\.(?=")/, (refusal) => refusal + hint);
  return hinted === text ? undefined : hinted;
}

/** Sends it on with its status, headers and bytes. */
export function sendReply(exchange: Exchange, { status, headers, spool }: PlainReply): void {
  if (status !== 204 && status !== 304) headers.push("content-length", String(spool.size));
  const outgoing = exchange.outgoing.writeHead(status, headers);
  if (spool.size <= SMALL_BYTES) return exchange.finish(status, spool.text(0, spool.size));
  exchange.outcome = status;
  exchange.unreadSince = Date.now();
  sendParts(outgoing, edited({ spool }), () => exchange.unreadSince = Date.now());
}
