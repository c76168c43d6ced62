import type { Buffer } from "node:buffer";
import { Agent, request } from "node:http";
import { CliError } from "../../lib/base/errors.ts";
import { CHAT_PATH, HEADERS } from "./rig.ts";

const agent = new Agent({ keepAlive: true });

export interface StreamTiming {
  firstTokenMs: number;
  totalMs: number;
}

/** Times one streamed completion. The benchmark's engine puts the first token in the first chunk. */
export function timeStream(url: string, body: Buffer): Promise<StreamTiming> {
  const startedAt = performance.now();
  return new Promise((resolve, reject) => {
    let firstTokenMs: number | undefined;
    let last: Buffer | undefined;
    request(url + CHAT_PATH, { method: "POST", headers: HEADERS, agent }, (response) => {
      response.on("error", reject).on("data", (chunk: Buffer) => {
        firstTokenMs ??= performance.now() - startedAt;
        last = chunk;
      });
      response.on("end", () => {
        if (firstTokenMs && last?.includes("[DONE]")) resolve({ firstTokenMs, totalMs: performance.now() - startedAt });
        else reject(new CliError(`A stream failed, so the figures would mislead: ${last}`));
      });
    }).on("error", reject).end(body);
  });
}
