import { defineCommand } from "../framework/mod.ts";
import stop from "../stop.ts";
import { findTargetApp, targetFlags } from "./target.ts";

export default defineCommand({
  details: "Ends the deployment's containers at once and takes its URL down. Downloaded models, keys and usage stay " +
    "on their Volumes, for the next `serve deploy`.",
  parameters: targetFlags,
  examples: ["m-gpux serve stop", "m-gpux serve stop --name coder --yes"],
  async run(ctx, options, root) {
    const { app } = await findTargetApp(ctx, options);
    return await stop.run(ctx, { apps: [app.name], all: false, now: true }, root);
  },
});
