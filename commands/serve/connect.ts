import { CLIENTS, parseClient } from "../../lib/serve/connect/clients.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { serverFlags } from "./server.ts";

export default defineCommand({
  details:
    "Wakes the model, then starts claude, codex, opencode or aider pointed at it. That holds for this run only, " +
    "and none of the client's files is changed. For continue, open-webui and env it prints the settings, with the key.",
  parameters: {
    client: argument.required("CLIENT", Object.keys(CLIENTS).join(", "), { complete: Object.keys(CLIENTS) }),
    print: flag.switch("Print the settings to paste, with the key, and start nothing"),
    model: flag.text("MODEL", "Which of the server's models to use"),
    ...serverFlags,
    args: argument.passthrough("ARGS", "Passed on to the client"),
  },
  examples: [
    "m-gpux serve connect claude",
    'm-gpux serve connect codex --name coder -- exec "Fix the failing test"',
    "m-gpux serve connect continue --print",
  ],
  async run(ctx, options) {
    const client = parseClient(options.client);
    const { connectClient } = await import("./connect/flow.ts");
    return await connectClient(ctx, { ...options, client });
  },
});
