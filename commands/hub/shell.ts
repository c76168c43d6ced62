import { defineCommand, flag } from "../framework/mod.ts";
import { launchFlags, noOpen } from "./flags.ts";
import { launch } from "./launch.ts";

export default defineCommand({
  details: "Leaving the shell stops the session and brings your files home, unless you have left something running " +
    "in it, as with tmux or nohup.",
  parameters: { web: flag.switch("Open the shell in the browser, behind a token"), ...launchFlags, noOpen },
  examples: ["m-gpux hub shell --gpu L4", "m-gpux hub shell --gpu none --no-torch", "m-gpux hub shell --web"],
  run: (ctx, { web, ...options }) => launch(ctx, options, { mode: web ? "web-shell" : "shell" }),
});
