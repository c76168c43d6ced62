import { wholeNumber } from "../../lib/base/quantities.ts";
import { defineCommand, flag } from "../framework/mod.ts";
import { noOpen, sessionArgument } from "./flags.ts";

export default defineCommand({
  details: "It opens a notebook's or web shell's link, starts a shell in a shell session, or follows a script. " +
    "The session keeps running when you leave.",
  parameters: {
    session: sessionArgument,
    shell: flag.switch("Start a shell in it, whatever it runs"),
    port: flag.value("N", "Open the page that the launch's --port N shows", wholeNumber(1, 65535)),
    noOpen,
  },
  examples: ["m-gpux hub open", "m-gpux hub open thesis --no-open", "m-gpux hub open --shell"],
  async run(ctx, options) {
    const { visit } = await import("./session/visit.ts");
    return await visit(ctx, options);
  },
});
