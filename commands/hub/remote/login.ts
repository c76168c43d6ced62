import { connect } from "../../../lib/accounts/connect.ts";
import { CliError, messageOf, usageError } from "../../../lib/base/errors.ts";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { endedJustNow } from "../../../lib/hub/session/ending.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import { endsOf, type Forward } from "../../../lib/hub/ssh/forwards.ts";
import type { Host } from "../../../lib/hub/ssh/hosts.ts";
import { spawnOpenSsh } from "../../../lib/hub/ssh/openssh.ts";
import { carrySsh } from "../../../lib/hub/ssh/stream.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import type { Context } from "../../context.ts";
import { sayHowItEnded } from "../session/follow.ts";
import { warnIfRunning } from "../session/presence.ts";
import { chooseRunning, joinSession, printConfig } from "./join.ts";

interface SshOptions {
  session?: string;
  command: string[];
  forward: Forward[];
  printConfig: boolean;
  stdio: boolean;
}

/** What ssh exits with when the failure is its own, and not the command's. */
const SSH_FAILED = 255;

/** Returns the exit code of the command or shell. */
export async function ssh(ctx: Context, options: SshOptions): Promise<number | void> {
  const { command, forward: forwards } = options;
  if (command.length > 0 && (options.printConfig || options.stdio)) {
    throw usageError(`--${options.stdio ? "stdio" : "print-config"} runs no command`, "Give one or the other.");
  }
  if (ctx.flags.json && !options.printConfig) {
    throw usageError("A login has no result for --json", "Leave it out, or add --print-config.");
  }
  const modal = await connect(ctx);
  const session = await chooseRunning(ctx, modal, options.session);
  if (options.stdio) return await carry(ctx, modal, session);

  const host = await joinSession(ctx, modal, session, { forwards: options.printConfig ? forwards : [] });
  if (options.printConfig) {
    printConfig(ctx, session, host);
    return ctx.io.note(`Use it as in \`scp -F ${shellQuote(host.configFile)} FILE ${host.host}:\`.`);
  }
  for (const { local, remote } of forwards) {
    ctx.io.note(`Forwarding localhost:${local} to the session's port ${remote}.`);
  }
  const code = await runSsh(ctx, host, options);
  const ended = code === SSH_FAILED && await endedJustNow(modal, session);
  if (ended) await sayHowItEnded(ctx, modal, ended);
  if (ended || command.length === 0) await warnIfRunning(ctx, modal, ended || session);
  ctx.signal.throwIfAborted();
  return code;
}

async function runSsh(ctx: Context, { host, configFile }: Host, { command, forward }: SshOptions): Promise<number> {
  const isTerminal = Deno.stdin.isTerminal() && ctx.io.stdout.isTerminal;
  const onlyForwards = forward.length > 0 && command.length === 0 && !isTerminal;
  const args = [
    ...["-F", configFile, "-o", "LogLevel=ERROR", "-o", "ExitOnForwardFailure=yes"],
    ...forward.flatMap((each) => ["-L", endsOf(each).join(":")]),
    onlyForwards ? "-N" : isTerminal ? "-t" : "-T",
    ...["--", host],
    // As with ssh, one word is a whole line for the shell. Unlike with ssh, several words stay what they are.
    ...command.length === 1 ? command : command.map(shellQuote),
  ];
  return (await spawnOpenSsh("ssh", { args, signal: ctx.signal }).status).code;
}

async function carry({ io }: Context, modal: Modal, session: Session): Promise<void> {
  await carrySsh(modal, session, Deno.stdin.readable, (bytes) => io.stdout.write(bytes)).catch((cause: unknown) => {
    throw new CliError(`Lost the connection to "${session.name}": ${messageOf(cause)}`, { cause });
  });
}
