import { defineCommand } from "../framework/mod.ts";
import { launchFlags, noOpen } from "./flags.ts";
import { launch } from "./launch.ts";

export default defineCommand({
  details: "By itself it asks for a GPU and what to open, or launches the plan that --plan names. The folder goes to " +
    "/workspace, on a volume that outlives the GPU. A session stops itself when it is idle or reaches a limit, even " +
    "if this computer is off.",
  parameters: { ...launchFlags, noOpen },
  examples: [
    "m-gpux hub",
    "m-gpux hub jupyter --gpu L4",
    "m-gpux hub run train.py --gpu H100 --max-cost 20 -- --epochs 3",
    '# Launch a plan that you saved as "study"',
    "m-gpux hub --plan study",
  ],
  run: (ctx, options) => launch(ctx, options, {}),
});
