import { argument, defineCommand } from "../framework/mod.ts";
import { launchFlags } from "./flags.ts";
import { launch } from "./launch.ts";

export default defineCommand({
  details:
    "It streams the script's stdout and stderr apart, brings new files home, and exits with the script's code, " +
    "or 124 if a limit ended it. Ctrl-C stops the script and the GPU.",
  parameters: {
    script: argument.optional("SCRIPT", "A .py, .sh or .ipynb file or a program, in this folder", {
      complete: "files",
    }),
    ...launchFlags,
    args: argument.passthrough("ARGS", "Passed to the script as they are"),
  },
  examples: [
    "m-gpux hub run train.py",
    "m-gpux hub run train.py --gpu H100:2 --max-time 3h --yes -- --epochs 3",
    "# Let it run while this computer is off",
    "m-gpux hub run train.py --detach",
    "m-gpux hub logs --follow",
    "m-gpux hub pull",
  ],
  run: (ctx, { script, args, ...options }) =>
    launch(ctx, options, { mode: "run", script, args: args.length > 0 ? args : undefined }),
});
