import { EDITOR_NAMES } from "../../lib/hub/ssh/editors.ts";
import { defineCommand, flag } from "../framework/mod.ts";
import { choiceFlag } from "../shared/values.ts";
import { forwardFlag, launchFlags, sessionArgument } from "./flags.ts";

const { detach: _detach, noPull: _noPull, ...startFlags } = launchFlags;

const parameters = {
  session: sessionArgument,
  editor: choiceFlag(EDITOR_NAMES, "VS Code or Cursor (default: the first that is installed)"),
  forward: forwardFlag,
  printConfig: flag.switch("Print the session's SSH entry, and open no editor"),
  ...startFlags,
};

export default defineCommand({
  details: "It joins this folder's session, or starts one with the flags of a launch. You edit the files on the " +
    "session's volume, and `hub pull` brings them home. Saving, typing and running keep the session awake; an open " +
    "window does not. The editor needs its Remote - SSH extension.",
  parameters,
  examples: ["m-gpux hub code --gpu L4 --max-cost 5", "m-gpux hub code thesis --editor cursor"],
  async run(ctx, options) {
    const { code } = await import("./remote/editor.ts");
    return await code(ctx, options);
  },
});
