import { argument, defineCommand } from "../framework/mod.ts";
import { launchFlags } from "./flags.ts";
import { launch } from "./launch.ts";

export default defineCommand({
  details: "It shows the script's output as it comes, brings new files home, and exits with the script's code, " +
    "or 124 if a limit ended it. Ctrl-C stops the script and the GPU. With no SCRIPT, what follows -- is the command.",
  parameters: {
    script: argument.optional("SCRIPT", "A .py, .sh or .ipynb file or a program, in this folder", {
      complete: "files",
    }),
    ...launchFlags,
    args: argument.passthrough("ARGS", "The script's arguments, or else a whole command"),
  },
  examples: [
    "m-gpux hub run train.py",
    "m-gpux hub run train.py --gpu H100:2 --max-time 3h --yes -- --epochs 3",
    "m-gpux hub run --gpu L4:2 -- torchrun --nproc-per-node 2 -m pkg.train",
    "# Let it run while this computer is off",
    "m-gpux hub run train.py --detach",
    "m-gpux hub logs --follow",
    "m-gpux hub pull",
  ],
  run: (ctx, { script, args, ...options }) =>
    launch(ctx, options, { mode: "run", script, args: args.length > 0 ? args : undefined }),
});
