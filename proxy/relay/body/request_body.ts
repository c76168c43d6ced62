import { type ApiError, invalidRequest } from "../../errors.ts";
import type { Limits } from "../../formats/config.ts";
import type { Exchange } from "../exchange.ts";
import { Outline } from "./outline.ts";
import { readInPieces } from "./pieces.ts";
import { JsonFault } from "./scanner.ts";
import { type MemoryShare, PIECE_BYTES, Spool } from "./spool.ts";

const MAX_DEPTH = 200;

export interface RequestBody {
  spool: Spool;
  /** Missing for a GET or a form. */
  outline?: Outline;
}

/**
 * Receives a body, which is kept until the exchange ends.
 *
 * @throws {ApiError} 413 as soon as it is known to be over a limit, and 400 if it is not a JSON object.
 */
export function readRequestBody(exchange: Exchange, limits: Limits, share: MemoryShare): Promise<RequestBody> {
  const { route, incoming } = exchange;
  const { headers } = incoming;
  const spool = new Spool(share);
  if (route.method === "GET") return Promise.resolve({ spool });
  if (Number(headers["content-length"]) > limits.maxBodyBytes) throw tooLarge(limits.maxBodyBytes);
  if ((headers["content-encoding"] ?? "identity") !== "identity") {
    throw invalidRequest(415, "The request body is compressed. Send it without Content-Encoding.");
  }
  if (headers.expect) exchange.outgoing.writeContinue();

  exchange.atEnd(() => spool.close());
  const isForm = route.multipart && /^multipart\//i.test(headers["content-type"] ?? "");
  const outline = isForm
    ? undefined
    : new Outline({ depth: MAX_DEPTH, values: limits.maxBodyValues, containers: limits.maxBodyContainers });
  return exchange.step((resolve, reject) =>
    readInPieces(
      incoming,
      (piece, isLast) => {
        if (spool.size + piece.length > limits.maxBodyBytes) throw tooLarge(limits.maxBodyBytes);
        const text = outline ? piece.toString("latin1") : undefined;
        outline?.push(text ?? "", isLast);
        spool.append(piece, text);
        if (isLast) resolve({ spool, outline });
      },
      (error) => reject(error instanceof JsonFault ? refusalOf(error) : error),
      Math.min(PIECE_BYTES, limits.maxBodyBytes + 1),
    )
  );
}

export function tooLarge(maxBytes: number, what = "The request body"): ApiError {
  const limit = maxBytes % 2 ** 20 === 0 ? `${maxBytes / 2 ** 20} MiB` : `${maxBytes} bytes`;
  return invalidRequest(413, `${what} is over the limit of ${limit}. Send less at once.`);
}

function refusalOf({ message, isOverLimit }: JsonFault): ApiError {
  if (isOverLimit) return invalidRequest(413, `The request body ${message}. Send less at once.`);
  return invalidRequest(400, `The request body ${message}. Send a JSON object in UTF-8.`);
}
