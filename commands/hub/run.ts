import { wholeNumber } from "../../lib/base/quantities.ts";
import { MAX_RESTARTS, parseNotifyUrl } from "../../lib/hub/plan/values.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { launchFlags } from "./flags.ts";
import { launch } from "./launch.ts";

export default defineCommand({
  details: "It shows the script's output as it comes, brings new files home, and exits with the script's code, " +
    "or 124 if a limit ended it. Ctrl-C stops the script and the GPU. With no SCRIPT, what follows -- is the command.",
  parameters: {
    script: argument.optional("SCRIPT", "A .py, .sh or .ipynb file or a program, in this folder", {
      complete: "files",
    }),
    restarts: flag.value(
      "N",
      "Run it again up to N times, after a preemption or 24 hours",
      wholeNumber(0, MAX_RESTARTS),
    ),
    notify: flag.value("URL", "Post how it ended to this address of ntfy, Slack or Discord", parseNotifyUrl),
    ...launchFlags,
    args: argument.passthrough("ARGS", "The script's arguments, or else a whole command"),
  },
  examples: [
    "m-gpux hub run train.py",
    "m-gpux hub run train.py --gpu H100:2 --max-time 3h --yes -- --epochs 3",
    "m-gpux hub run --gpu L4:2 -- torchrun --nproc-per-node 2 -m pkg.train",
    "# Let it run while this computer is off",
    "m-gpux hub run train.py --detach --restarts 3 --max-cost 20",
    "m-gpux hub logs --follow",
    "m-gpux hub pull",
  ],
  run: (ctx, { script, args, restarts, ...options }) =>
    launch(ctx, options, { mode: "run", script, restarts, args: args.length > 0 ? args : undefined }),
});
