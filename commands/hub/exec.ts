import { usageError } from "../../lib/base/errors.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { launchFlags, sessionArgument } from "./flags.ts";

export default defineCommand({
  details: "It sends what has changed in this folder to its running session, installs changed dependencies, runs the " +
    "command, brings new files home and exits with the command's code. The session keeps running, also after Ctrl-C.",
  parameters: {
    session: sessionArgument,
    overwrite: launchFlags.overwrite,
    prune: launchFlags.prune,
    noPull: flag.switch("Leave new files in the session"),
    command: argument.passthrough("COMMAND", "What to run in /workspace"),
  },
  examples: [
    "m-gpux hub shell --gpu L4 --detach",
    "m-gpux hub exec -- python train.py --epochs 1",
    "m-gpux hub exec thesis -- pytest -x",
  ],
  async run(ctx, options) {
    if (options.command.length === 0) {
      throw usageError("There is no command to run", "Put it after `--`, as in `m-gpux hub exec -- python train.py`.");
    }
    const { syncAndRun } = await import("./session/rerun.ts");
    return await syncAndRun(ctx, options);
  },
});
