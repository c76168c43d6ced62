import { CliError, interrupted } from "../../lib/base/errors.ts";
import { formatElapsed } from "../../lib/base/format.ts";
import { readDeployedKeys } from "../../lib/keys/deployed.ts";
import { readKeys, usableKey } from "../../lib/keys/key_file.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import { findState } from "../../lib/launch/state.ts";
import { untilLoaded } from "../../lib/serve/api/readiness.ts";
import { resourcesOfDeployment } from "../../lib/serve/deploy/deployments.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import { hashOf } from "../../proxy/formats/keys.ts";
import { type Context, defineCommand } from "../framework/mod.ts";
import { currentRates, priceLine } from "../shared/cost.ts";
import { showStart } from "./deploy/waiting.ts";
import { givenKey } from "./server.ts";
import { type DeployedTarget, findDeployment, targetFlags } from "./target.ts";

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
    const given = await givenKey(ctx, undefined);
    const startedAt = performance.now();
    const answered = typeof target === "string"
      ? await warmServer(ctx, target, given)
      : await warmDeployment(ctx, target, given);

    const seconds = Math.round((performance.now() - startedAt) / 100) / 10;
    const [app, url] = typeof target === "string" ? [null, target] : [target.deployment.app.name, target.url];
    ctx.io.result({ app, url, ready: true, answered, seconds }, () => {
      ctx.io.success(`${app ?? url} ${answered ? "answered" : "has its model loaded"} after ${formatElapsed(seconds)}`);
    });
  },
});

/** Returns whether the model also answered, which takes a key. */
export async function warmDeployment(ctx: Context, target: DeployedTarget, given?: string): Promise<boolean> {
  const { modal, deployment } = target;
  const [key, rates] = await Promise.all([given ?? deployedKey(ctx, target), currentRates(ctx, modal)]);
  const { name } = deployment.app;
  ctx.io.note(`Awake, ${name} costs ${priceLine(resourcesOfDeployment(deployment), rates)}.`);
  using progress = new Progress(ctx.io, "Waiting for a GPU");
  try {
    return await showStart(ctx, progress, modal, deployment, { key, since: new Date() }) !== undefined;
  } catch (error) {
    if (!ctx.signal.aborted) throw error;
    const stop = stopCommand(name, ctx.flags);
    throw interrupted("Interrupted", `A container that has started bills until it is idle. \`${stop}\` ends it now.`);
  }
}

export async function warmServer(ctx: Context, url: string, key?: string): Promise<false> {
  using progress = new Progress(ctx.io, `Waiting for ${url}`);
  await untilLoaded({ url, key, signal: ctx.signal }, (phase) => progress.step(`Loading the model: ${phase}`));
  return false;
}

/** One of this machine's keys that the deployment accepts, if there is one. */
async function deployedKey(ctx: Context, { modal, deployment }: DeployedTarget): Promise<string | undefined> {
  const state = await findState(modal);
  const deployed = state ? await readDeployedKeys(state, deployment.app.name) : [];
  const accepted = new Set(deployed.filter(({ active }) => active).map(hashOf));
  return usableKey((await readKeys(ctx.home)).filter((key) => accepted.has(hashOf(key))))?.key;
}
