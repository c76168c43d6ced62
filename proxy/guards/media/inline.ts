/**
 * The proxy fetches the media of a prompt itself, and gives the engine `data:` URLs. Checking an address and passing it
 * on would not do: the engine would look its name up again, and follow redirects.
 */
import { Buffer } from "node:buffer";
import { type ApiError, codeOf, invalidRequest } from "../../errors.ts";
import type { Limits, Timings } from "../../formats/config.ts";
import { tryParseJson } from "../../formats/json.ts";
import type { Part, Splice } from "../../relay/body/parts.ts";
import { readInPieces } from "../../relay/body/pieces.ts";
import { type RequestBody, tooLarge } from "../../relay/body/request_body.ts";
import { VIEW_BYTES } from "../../relay/body/scanner.ts";
import { type MemoryShare, Spool } from "../../relay/body/spool.ts";
import type { Exchange } from "../../relay/exchange.ts";
import { cannotFetch, download, type Network } from "./download.ts";

const PARALLEL_DOWNLOADS = 4;
/** vLLM takes some types, such as this one, to mean something other than the file's own format. */
const MEDIA_TYPE = /^(?!video\/jpeg)(image|audio|video)\/[\w.+-]{1,60}/;

export interface MediaOptions {
  network: Network;
  memory: MemoryShare;
  limits: Limits;
  timings: Timings;
}

/** @throws {ApiError} 400 if an address is not allowed or cannot be fetched, and 413 if the body would grow too large. */
export function inlineMedia(exchange: Exchange, body: RequestBody, options: MediaOptions): Promise<Splice[]> {
  const { network, memory, limits: { maxBodyBytes }, timings: { mediaMs } } = options;
  const over = new AbortController();
  const queue = (body.outline?.addresses ?? []).values();
  const splices: Splice[] = [];
  let size = body.spool.size;

  async function fetchAsJson(address: string): Promise<Part[]> {
    const reply = await download(address, network, over.signal);
    const spool = new Spool(memory);
    exchange.atEnd(() => spool.close());
    await new Promise<void>((resolve, reject) => {
      // Base64 takes three bytes at a time.
      let rest: Buffer = Buffer.alloc(0);
      reply.on("error", (error) => reject(cannotFetch(new URL(address).host, codeOf(error))));
      readInPieces(reply, (piece, isLast) => {
        over.signal.throwIfAborted();
        const bytes = Buffer.concat([rest, piece]);
        const end = isLast ? bytes.length : bytes.length - bytes.length % 3;
        const encoded = Buffer.from(bytes.toString("base64", 0, end), "latin1");
        if ((size += encoded.length) > maxBodyBytes) throw tooLarge(maxBodyBytes, "With its media, the request body");
        spool.append(encoded);
        rest = bytes.subarray(end);
        if (isLast) resolve();
      }, reject);
    });
    const type = MEDIA_TYPE.exec(reply.headers["content-type"]?.toLowerCase() ?? "")?.[0] ?? "application/octet-stream";
    return [`"data:${type};base64,`, { spool, start: 0, end: spool.size }, '"'];
  }

  async function work(): Promise<void> {
    for (const { start, end, head } of queue) {
      const address = tryParseJson(Buffer.from(head, "latin1").toString());
      if (typeof address !== "string") throw invalidRequest(400, `A media address is over ${VIEW_BYTES} bytes long.`);
      splices.push({ start, end, parts: await fetchAsJson(address) });
    }
  }

  let timer: ReturnType<typeof setTimeout>;
  return exchange.step<Splice[]>((resolve, reject) => {
    timer = setTimeout(() => reject(tooSlow(mediaMs)), mediaMs);
    Promise.all(Array.from({ length: PARALLEL_DOWNLOADS }, work)).then(() => resolve(splices), reject);
    return () => {};
  }).finally(() => {
    clearTimeout(timer);
    over.abort();
  });
}

function tooSlow(limitMs: number): ApiError {
  return invalidRequest(400, `The prompt's media did not arrive within ${limitMs / 1000} s. Send them as data: URLs.`);
}
