import { abortable } from "../../lib/base/waiting.ts";
import { withinLimit } from "../../lib/modal/time_limit.ts";
import { isLoopback } from "../../lib/serve/api/url.ts";
import { findLocalServers } from "../../lib/serve/local/servers.ts";
import { DeploymentReader } from "../../lib/serve/monitor/deployment.ts";
import type { Reading } from "../../lib/serve/monitor/reading.ts";
import { readServer } from "../../lib/serve/monitor/server.ts";
import { renderSnapshot, watch } from "../../lib/terminal/live.ts";
import { canShowScreen } from "../../lib/terminal/screen.ts";
import type { Context } from "../context.ts";
import { defineCommand } from "../framework/mod.ts";
import { currentRates } from "../shared/cost.ts";
import { liveFlags } from "../shared/live_flags.ts";
import { dashboardView } from "./dashboard/view.ts";
import { type DeployedTarget, findTargetToWatch, targetFlags } from "./target.ts";

type Reader = () => Promise<Reading>;

const POLLED_DIRECTLY = "This address is asked directly. If it leads to a deployment, that stays awake: use --name.";

export default defineCommand({
  details: "Shows a running `serve local`, or else your deployment. A deployment is read from its state volume, " +
    "so leaving this open neither wakes the GPU nor keeps it awake.",
  parameters: { ...targetFlags, ...liveFlags },
  examples: [
    "m-gpux serve dashboard",
    "m-gpux serve dashboard --name coder",
    "m-gpux serve dashboard --url http://127.0.0.1:8000 --once",
  ],

  async run(ctx, options) {
    const target = await findTargetToWatch(ctx, options);
    const next = await (target.kind === "deployment" ? deploymentReader(ctx, target) : serverReader(ctx, target.url));
    const first = await abortable(next(), ctx.signal);
    if (options.once || !canShowScreen(ctx.io)) {
      return ctx.io.result(first, () => renderSnapshot(ctx.io, dashboardView, first));
    }
    await watch(ctx.io, dashboardView, { first, next, intervalMs: options.interval }, ctx.signal);
  },
});

async function deploymentReader(ctx: Context, { modal, deployment }: DeployedTarget): Promise<Reader> {
  const reader = new DeploymentReader(deployment, await currentRates(ctx, modal));
  return () => withinLimit(modal, (modal) => reader.read(modal));
}

async function serverReader(ctx: Context, url: string): Promise<Reader> {
  const { hostname, port } = new URL(url);
  const local = isLoopback(hostname);
  const own = (await findLocalServers(ctx.home))
    .some((server) => server.url === url || local && new URL(server.url).port === port);
  return async () => {
    const reading = await readServer(url, own ? ctx.home : undefined);
    return own || local ? reading : { ...reading, notices: [POLLED_DIRECTLY, ...reading.notices] };
  };
}
