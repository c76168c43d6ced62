import type { Buffer } from "node:buffer";
import { Agent, type OutgoingHttpHeaders, request } from "node:http";
import { CliError } from "../../lib/base/errors.ts";
import { CHAT_PATH, HEADERS } from "./rig.ts";

/** A chat stream opens with a chunk whose text is empty, which is no token. */
export const TOKEN = /"(content|text)":\s*"[^"]/;

const agent = new Agent({ keepAlive: true });

export interface StreamTiming {
  firstTokenMs: number;
  totalMs: number;
}

/** Times one streamed chat completion. */
export function timeStream(url: string, body: Buffer, headers: OutgoingHttpHeaders = HEADERS): Promise<StreamTiming> {
  const startedAt = performance.now();
  return new Promise((resolve, reject) => {
    let firstTokenMs: number | undefined;
    let last: Buffer | undefined;
    request(url + CHAT_PATH, { method: "POST", headers, agent }, (response) => {
      response.on("error", reject).on("data", (chunk: Buffer) => {
        if (!firstTokenMs && TOKEN.test(chunk.toString("latin1"))) firstTokenMs = performance.now() - startedAt;
        last = chunk;
      });
      response.on("end", () => {
        if (firstTokenMs && last?.includes("[DONE]")) resolve({ firstTokenMs, totalMs: performance.now() - startedAt });
        else reject(new CliError(`A stream failed, so the figures would mislead: ${last}`));
      });
    }).on("error", reject).end(body);
  });
}
