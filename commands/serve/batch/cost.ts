import { CliError } from "../../../lib/base/errors.ts";
import { hourlyCost } from "../../../lib/cost/prices.ts";
import { stopCommand } from "../../../lib/launch/next_steps.ts";
import { CostMeter } from "../../../lib/serve/batch/figures.ts";
import { listContainers } from "../../../lib/serve/deploy/containers.ts";
import { resourcesOfDeployment } from "../../../lib/serve/deploy/deployments.ts";
import type { Context } from "../../framework/mod.ts";
import { currentRates } from "../../shared/cost.ts";
import type { Target } from "../target.ts";

const COUNT_EVERY_MS = 15_000;

export interface CostWatch extends Disposable {
  meter: CostMeter;
  /** What goes on billing once the batch is over. */
  afterwards: string;
}

/** Meters a deployment from now on. The price of any other server is not known. */
export async function watchCost(ctx: Context, target: Target): Promise<CostWatch | undefined> {
  if (target.kind !== "deployment") return undefined;
  const { modal, deployment } = target;
  const { total } = hourlyCost(resourcesOfDeployment(deployment), await currentRates(ctx, modal));
  const meter = new CostMeter(total, performance.now());

  async function countContainers(): Promise<void> {
    try {
      const { engines } = await listContainers(modal, deployment.app.id, deployment);
      meter.setContainers(Math.max(1, engines.filter(({ startedAt }) => startedAt).length), performance.now());
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      ctx.io.debug(`${error.message}. The cost goes by the last count of containers.`);
    }
  }
  const timer = deployment.maxContainers > 1 ? setInterval(countContainers, COUNT_EVERY_MS) : undefined;
  const until = deployment.keepWarm ? "is kept warm, and goes on billing" : "bills until its idle time is over";
  return {
    meter,
    afterwards: `The GPU ${until}. \`${stopCommand(deployment.app.name, ctx.flags)}\` ends the deployment now.`,
    [Symbol.dispose]: () => clearInterval(timer),
  };
}
