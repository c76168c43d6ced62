import * as apps from "./apps.ts";
import * as auth from "./auth.ts";
import * as billing from "./billing.ts";
import * as blobs from "./blobs.ts";
import * as functions from "./functions.ts";
import * as images from "./images.ts";
import * as logs from "./logs.ts";
import * as mounts from "./mounts.ts";
import * as proxyTokens from "./proxy_tokens.ts";
import * as router from "./router.ts";
import * as sandbox from "./sandbox.ts";
import * as secrets from "./secrets.ts";
import { StandIn } from "./stand_in.ts";
import * as tasks from "./tasks.ts";
import * as volumeWrites from "./volume_writes.ts";
import * as volumes from "./volumes.ts";

export { Status } from "./rules.ts";

/** Each has an `install(modal)`, which adds its handlers and its helpers for tests. */
const AREAS = [
  auth,
  apps,
  tasks,
  logs,
  blobs,
  mounts,
  images,
  secrets,
  proxyTokens,
  volumes,
  volumeWrites,
  functions,
  sandbox,
  router,
  billing,
];

/** Starts a strict stand-in for Modal's control plane, on real gRPC. End it with `await using` or `close()`. */
export async function startModal() {
  const modal = new StandIn();
  await modal.start();
  for (const area of AREAS) await area.install(modal);
  return modal;
}
