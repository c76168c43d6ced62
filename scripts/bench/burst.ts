/** A worker that starts streams together. Its own thread keeps the stand-in's work out of the clients' clocks. */
import { Buffer } from "node:buffer";
import { parentPort } from "node:worker_threads";
import { timeStream } from "./client.ts";

export interface Burst {
  url: string;
  headers: Record<string, string>;
  body: string;
  streams: number;
}

parentPort?.on("message", async ({ url, headers, body, streams }: Burst) => {
  const bytes = Buffer.from(body);
  parentPort?.postMessage(await Promise.all(Array.from({ length: streams }, () => timeStream(url, bytes, headers))));
});
