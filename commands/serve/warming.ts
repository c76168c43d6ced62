/** Wakes a model, and shows the wait. */
import { CliError, interrupted } from "../../lib/base/errors.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { readDeployedKeys } from "../../lib/keys/deployed.ts";
import { readKeys, usableKey } from "../../lib/keys/key_file.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import { findState } from "../../lib/launch/state.ts";
import { EngineError, type Loading, untilLoaded } from "../../lib/serve/api/readiness.ts";
import { resourcesOfDeployment } from "../../lib/serve/deploy/deployments.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import { hashOf } from "../../proxy/formats/keys.ts";
import type { Context } from "../framework/mod.ts";
import { currentRates, priceLine } from "../shared/cost.ts";
import { showStart } from "./deploy/waiting.ts";
import type { DeployedTarget } from "./target.ts";

interface Warming extends Pick<Loading, "retry"> {
  /** Without it, a deployment is sent one of this machine's keys, and another server none. */
  key?: string;
}

/** Returns whether the model also answered, which takes a key. */
export async function warmDeployment(
  ctx: Context,
  target: DeployedTarget,
  { key: given, retry }: Warming,
): Promise<boolean> {
  const { modal, deployment } = target;
  const [key, rates] = await Promise.all([given ?? deployedKey(ctx, target), currentRates(ctx, modal)]);
  const { name } = deployment.app;
  ctx.io.note(`Awake, ${name} costs ${priceLine(resourcesOfDeployment(deployment), rates)}.`);
  using progress = new Progress(ctx.io, "Waiting for a GPU");
  try {
    return await showStart(ctx, progress, modal, deployment, { key, retry, since: new Date() }) !== undefined;
  } catch (error) {
    if (!ctx.signal.aborted) throw error;
    const stop = stopCommand(name, ctx.flags);
    throw interrupted("Interrupted", `A container that has started bills until it is idle. \`${stop}\` ends it now.`);
  }
}

export async function warmServer(ctx: Context, url: string, { key, retry }: Warming): Promise<false> {
  using progress = new Progress(ctx.io, `Waiting for ${url}`);
  const onPhase = (phase: string): void => progress.step(`Loading the model: ${phase}`);
  try {
    await untilLoaded({ url, key, signal: ctx.signal }, { retry, onPhase });
    return false;
  } catch (error) {
    if (retry || !(error instanceof EngineError) || !error.canBeRetried) throw error;
    const lift = `If a gate holds further starts back, \`m-gpux serve warmup --url ${
      shellQuote(url)
    }\` tries again at once.`;
    throw new CliError(error.message, { nextStep: `${error.nextStep}\n${lift}`, cause: error });
  }
}

/** One of this machine's keys that the deployment accepts, if there is one. */
async function deployedKey(ctx: Context, { modal, deployment }: DeployedTarget): Promise<string | undefined> {
  const state = await findState(modal);
  const deployed = state ? await readDeployedKeys(state, deployment.app.name) : [];
  const accepted = new Set(deployed.filter(({ active }) => active).map(hashOf));
  return usableKey((await readKeys(ctx.home)).filter((key) => accepted.has(hashOf(key))))?.key;
}
