import { existsSync } from "node:fs";
import { join } from "node:path";
import { StandIn } from "./stand_in.ts";

export { Status } from "./rules.ts";

/** Each of these files exports `install(modal)`, which adds its handlers and its helpers for tests. */
const AREAS = [
  "auth",
  "apps",
  "tasks",
  "logs",
  "blobs",
  "mounts",
  "images",
  "secrets",
  "volumes",
  "volume_writes",
  "functions",
  "sandbox",
  "router",
  "billing",
];

/** Starts a strict stand-in for Modal's control plane, on real gRPC. End it with `await using` or `close()`. */
export async function startModal() {
  const modal = new StandIn();
  await modal.start();
  for (const area of AREAS) {
    if (existsSync(join(import.meta.dirname, `${area}.ts`))) await (await import(`./${area}.ts`)).install(modal);
  }
  return modal;
}
