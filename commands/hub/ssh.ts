import { argument, defineCommand, flag } from "../framework/mod.ts";
import { forwardFlag, sessionArgument } from "./flags.ts";

const parameters = {
  session: sessionArgument,
  command: argument.passthrough("COMMAND", "Run this in /workspace, in place of a shell"),
  forward: forwardFlag,
  printConfig: flag.switch("Print the session's entry for ssh, scp and rsync, and do not connect"),
  stdio: flag.switch("Carry a connection on stdin and stdout; that entry's ProxyCommand uses this"),
};

export default defineCommand({
  details: "It joins any running session with your own OpenSSH, through your Modal account: no port is public. A " +
    "login has the session's Python, variables and secrets. The session keeps running when you leave, and a " +
    "connection that you do not use does not keep it awake.",
  parameters,
  examples: [
    "m-gpux hub ssh",
    "m-gpux hub ssh thesis -- nvidia-smi",
    "# Reach the session's TensorBoard at http://localhost:6006",
    "m-gpux hub ssh --forward 6006",
    "m-gpux hub ssh --print-config",
  ],
  async run(ctx, options) {
    const { ssh } = await import("./remote/login.ts");
    return await ssh(ctx, options);
  },
});
