import { defineCommand } from "../framework/mod.ts";
import stop from "../stop.ts";
import { findDeployment, targetFlags } from "./target.ts";

export default defineCommand({
  details: "Ends the deployment's containers at once and takes its URL down. Downloaded models, keys and usage stay " +
    "on their Volumes, for the next `serve deploy`.",
  parameters: targetFlags,
  examples: ["m-gpux serve stop", "m-gpux serve stop --name coder --yes"],
  async run(ctx, options) {
    const { deployment } = await findDeployment(ctx, options);
    return await stop.run(ctx, { apps: [deployment.app.id], all: false });
  },
});
