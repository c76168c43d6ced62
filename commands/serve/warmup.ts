import { CliError } from "../../lib/base/errors.ts";
import { formatElapsed } from "../../lib/base/format.ts";
import { defineCommand } from "../framework/mod.ts";
import { givenKey } from "./server.ts";
import { findDeployment, targetFlags } from "./target.ts";
import { warmDeployment, warmServer } from "./warming.ts";

export default defineCommand({
  details: "Starts a container if none runs, and waits for a real answer. The GPU then bills until it has been idle " +
    "for the deployment's idle time. The --url of someone else's server is sent no key but MGPUX_API_KEY.",
  parameters: targetFlags,
  examples: ["m-gpux serve warmup", "m-gpux serve warmup --name coder"],
  async run(ctx, options) {
    const target = await findDeployment(ctx, options).catch((error: unknown) => {
      if (options.url && !options.name && error instanceof CliError && !error.isInterruption) return options.url;
      throw error;
    });
    const warming = { key: await givenKey(ctx, undefined), retry: true };
    const startedAt = performance.now();
    const answered = typeof target === "string"
      ? await warmServer(ctx, target, warming)
      : await warmDeployment(ctx, target, warming);

    const seconds = Math.round((performance.now() - startedAt) / 100) / 10;
    const [app, url] = typeof target === "string" ? [null, target] : [target.deployment.app.name, target.url];
    ctx.io.result({ app, url, ready: true, answered, seconds }, () => {
      ctx.io.success(`${app ?? url} ${answered ? "answered" : "has its model loaded"} after ${formatElapsed(seconds)}`);
    });
  },
});
