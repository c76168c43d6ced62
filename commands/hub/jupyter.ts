import { defineCommand } from "../framework/mod.ts";
import { launchFlags, noOpen } from "./flags.ts";
import { launch } from "./launch.ts";

export default defineCommand({
  details: "The link holds a token, and anyone who has it can use the GPU. Ctrl-C stops the session and brings your " +
    "files home. A busy kernel, a working GPU, a running script or typing keeps it from idling; an open tab does not.",
  parameters: { ...launchFlags, noOpen },
  examples: [
    "m-gpux hub jupyter",
    "m-gpux hub jupyter --gpu A100-80GB --pip transformers --secret huggingface --max-cost 10",
    "# Leave it running, and come back later",
    "m-gpux hub jupyter --detach --idle 1h",
    "m-gpux hub open",
  ],
  run: (ctx, options) => launch(ctx, options, { mode: "jupyter" }),
});
