import { Buffer } from "node:buffer";
import { type ApiError, invalidRequest } from "../errors.ts";
import { isObject, type JsonObject, tryParseJson } from "../formats/json.ts";
import { joined } from "./bytes.ts";
import type { Exchange } from "./exchange.ts";

export interface RequestBody {
  /** Kept whole, so that it can be sent again. */
  bytes: Buffer;
  /** Read as Latin-1, which is quick and keeps its structure, but not its text. Missing for a GET or a form. */
  json?: JsonObject;
}

const BYTE_ORDER_MARK = "\xef\xbb\xbf";

/** @throws {ApiError} 413 as soon as the body is known to be over `maxBytes`, and 400 if it is not a JSON object. */
export async function readRequestBody(exchange: Exchange, maxBytes: number): Promise<RequestBody> {
  const { route, incoming: { headers } } = exchange;
  if (route.method === "GET") return { bytes: Buffer.alloc(0) };
  if (Number(headers["content-length"]) > maxBytes) throw tooLarge(maxBytes);
  if ((headers["content-encoding"] ?? "identity") !== "identity") {
    throw invalidRequest(415, "The request body is compressed. Send it without Content-Encoding.");
  }
  if (headers.expect) exchange.outgoing.writeContinue();

  const bytes = await receive(exchange, maxBytes);
  if (/^multipart\//i.test(headers["content-type"] ?? "")) return { bytes };
  const text = bytes.toString("latin1");
  const json = tryParseJson(text.startsWith(BYTE_ORDER_MARK) ? text.slice(BYTE_ORDER_MARK.length) : text);
  if (isObject(json)) return { bytes, json };
  throw invalidRequest(400, `The request body ${faultOf(bytes, json)}. Send a JSON object in UTF-8.`);
}

function receive(exchange: Exchange, maxBytes: number): Promise<Buffer> {
  const { incoming } = exchange;
  return exchange.step((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    // What comes after that is read and dropped, as many clients look at the answer only once they have sent it all.
    const discard = (): void => void incoming.off("data", onData).off("end", onEnd);
    const onEnd = (): void => resolve(joined(chunks.splice(0)));
    const onData = (chunk: Buffer): void => {
      if ((size += chunk.length) <= maxBytes) return void chunks.push(chunk);
      discard();
      reject(tooLarge(maxBytes));
    };
    incoming.on("data", onData).on("end", onEnd);
    return discard;
  });
}

function faultOf(bytes: Buffer, json: unknown): string {
  if (bytes.length === 0) return "is empty";
  if (bytes.subarray(0, 4).includes(0)) return "is UTF-16 or binary data";
  return json === undefined ? "is not valid JSON" : "is JSON, but not an object";
}

function tooLarge(maxBytes: number): ApiError {
  const limit = maxBytes % 2 ** 20 === 0 ? `${maxBytes / 2 ** 20} MiB` : `${maxBytes} bytes`;
  return invalidRequest(413, `The request body is over the limit of ${limit}. Send less at once.`);
}
