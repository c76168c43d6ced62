import { Buffer } from "node:buffer";
import { CliError, messageOf, usageError } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import { type Channel, openChannel } from "../../../lib/hub/session/control.ts";
import { endedJustNow, waitForEnd } from "../../../lib/hub/session/ending.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { terminalSize } from "../../../lib/terminal/io.ts";
import { captureKeys } from "../../../lib/terminal/keystrokes.ts";
import type { Context } from "../../context.ts";

/** Windows has no signal for a new size. */
const SIZE_CHECK_MS = 200;
/** Undoes what a full-screen program may have left on: its screen, colours, hidden cursor, mouse and paste modes. */
const RESET_MODES = "\x1b[?1047l\x1b[0m\x1b[?25h\x1b[?1l\x1b[?1000l\x1b[?1002l\x1b[?1006l\x1b[?2004l\r\n";

export function requireTerminal({ io, flags }: Context): void {
  if (Deno.stdin.isTerminal() && io.stdout.isTerminal && !flags.json) return;
  throw usageError(
    "A shell needs a terminal for its input and output",
    "Run this in one, without --json. For commands in a file, use `m-gpux hub run FILE.sh`.",
  );
}

/** A shell exits by the user's hand, leaving the session in use or not, or else because the session has ended. */
export type ShellEnd = { ended: Session } | { ended?: undefined; inUse: boolean };

/**
 * Hands this terminal to a new shell in the session until that shell exits.
 *
 * @throws {CliError} If the connection is lost while the session runs on.
 */
export async function runShell(ctx: Context, modal: Modal, session: Session): Promise<ShellEnd> {
  let state: unknown;
  try {
    using channel = await abortable(openChannel(modal, session), ctx.signal);
    using _ = await lendTerminal(channel);
    state = await abortable(showOutput(ctx, channel), ctx.signal);
  } catch (cause) {
    ctx.io.stdout.write(RESET_MODES);
    ctx.signal.throwIfAborted();
    const ended = await endedJustNow(modal, session);
    if (ended) return { ended };
    throw new CliError(`Lost the shell in "${session.name}": ${messageOf(cause)}`, { cause });
  }
  if (state !== "ending") return { inUse: state === "in-use" };
  ctx.io.stdout.write(RESET_MODES);
  return { ended: await waitForEnd(modal, session, ctx.signal) };
}

/** Opens the shell, and sends it every key, Ctrl-C included, and each new size. */
async function lendTerminal(channel: Channel): Promise<Disposable> {
  let size = currentSize();
  channel.send({ op: "shell", size, term: "xterm-256color" });
  const releaseKeys = await captureKeys((keys) => channel.send({ keys: Buffer.from(keys).toString("base64") }));
  const timer = setInterval(() => {
    if (currentSize().join() !== size.join()) channel.send({ size: size = currentSize() });
  }, SIZE_CHECK_MS);
  return {
    [Symbol.dispose](): void {
      clearInterval(timer);
      releaseKeys();
    },
  };
}

/** Returns what the supervisor says of the session when the shell exits. */
async function showOutput({ io }: Context, { replies }: Channel): Promise<unknown> {
  for await (const { output, session } of replies) {
    if (typeof output !== "string") return session;
    // Even in raw mode this terminal adds a carriage return to a line feed, so a bare one is sent as "index".
    io.stdout.write(Buffer.from(atob(output).replace(/(?<!\r)\n/g, "\x1bD"), "latin1"));
  }
  throw new Error("the connection closed");
}

function currentSize(): [columns: number, rows: number] {
  const { columns, rows } = terminalSize();
  return [columns, rows];
}
