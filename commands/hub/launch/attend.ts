// Stays with a session that this command launched, and sees it out.

import { CliError, EXIT } from "../../../lib/base/errors.ts";
import { formatUsd } from "../../../lib/base/format.ts";
import type { Pulled } from "../../../lib/hub/files/pull.ts";
import { type Ending, endingOf, stopGently, waitForEnd } from "../../../lib/hub/session/ending.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import { release } from "../../../lib/hub/session/start.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import type { Volume } from "../../../lib/modal/volumes.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import type { LaunchOptions } from "../flags.ts";
import { explainEnding, limitsOf, pullHint, sessionJson, stillRunning, usageLine } from "../session/describe.ts";
import { download } from "../session/download.ts";
import { Output } from "../session/follow.ts";
import { showLink } from "../session/link.ts";
import { announcePages, awaitPages, notePages } from "../session/pages.ts";
import { runShell } from "../session/terminal.ts";

/** As `timeout` has it. */
const LIMIT_EXIT_CODE = 124;
const LIMITS: readonly string[] = ["idle", "max-time", "max-cost"];

export interface Started {
  session: Session;
  url?: string;
  place: { folder: string; volume: Volume };
}

/** Returns the command's exit code. */
export async function attend(ctx: Context, modal: Modal, started: Started, options: LaunchOptions): Promise<number> {
  const { session, url } = started;
  if (options.detach) {
    // In the other modes, nobody has started a page's program yet.
    const pages = session.mode === "run" ? await awaitPages(ctx, modal, session) : [];
    await showLink(ctx, session, url, options.noOpen, pages);
    notePages(ctx, session, pages);
    ctx.io.warn(stillRunning(session));
    return EXIT.done;
  }
  const leave = session.mode === "shell" ? "Leaving the shell" : "Ctrl-C";
  ctx.io.success(`"${session.name}" is running, at ${formatUsd(session.usdPerHour)} an hour`);
  ctx.io.note(`  ${leave} stops it. By itself it stops ${limitsOf(session)}.`);
  if (url) await showLink(ctx, session, url, options.noOpen);

  let ended: Session | undefined;
  try {
    ended = await stay(ctx, modal, session);
  } finally {
    // Losing touch with a session is no reason to end the user's work.
    if (!ended) ctx.io.warn(stillRunning(session));
  }
  return ended ? await seeOut(ctx, modal, { ...started, session: ended }, options) : EXIT.done;
}

/** Returns the session once it has ended, or nothing if the user has left something running in it. */
async function stay(ctx: Context, modal: Modal, session: Session): Promise<Session | undefined> {
  using output = session.mode === "run" ? new Output(ctx, modal, session) : undefined;
  using _ = announcePages(ctx, modal, session);
  let ended: Session | undefined;
  try {
    if (session.mode === "shell") {
      const shell = await runShell(ctx, modal, session);
      if (!shell.ended && shell.inUse) return undefined;
      ended = shell.ended;
    } else ended = await waitForEnd(modal, session, ctx.signal);
  } catch (error) {
    if (!ctx.signal.aborted) throw error;
  }
  ended ??= await stop(ctx, modal, session);
  await output?.drain();
  return ended;
}

async function stop(ctx: Context, modal: Modal, session: Session): Promise<Session> {
  // A script goes on printing, which a spinner would garble.
  using _ = session.mode === "run" ? undefined : new Progress(ctx.io, "Saving and stopping");
  const ended = await stopGently(modal, session);
  if (!ended) await release(modal, session);
  return ended ?? { ...session, state: "ended", endedAt: new Date() };
}

async function seeOut(
  ctx: Context,
  modal: Modal,
  { session, place }: Started,
  options: LaunchOptions,
): Promise<number> {
  const ending = await endingOf(modal, session, { awaitReport: true });
  // Only an empty app is left, which costs nothing and which the next command clears away.
  await release(modal, session).catch(() => {});
  const code = exitCodeOf(ctx, session, ending);
  announce(ctx, session, ending, code);

  const wanted = !options.noPull && code !== EXIT.interrupted;
  const pulled = wanted ? await bringHome(ctx, modal, place) : undefined;
  if (!pulled) ctx.io.note(pullHint(session));
  ctx.io.note(usageLine(session, ending));
  if (ctx.flags.json && !ctx.io.printedJson) ctx.io.json({ ...sessionJson(session, ending), pulled: pulled ?? null });
  return code || (wanted && !pulled ? EXIT.failed : EXIT.done);
}

function exitCodeOf(ctx: Context, { mode }: Session, { reason, exitCode }: Ending): number {
  if (mode !== "run") {
    return reason === "stopped" || LIMITS.includes(reason) || exitCode === 0 ? EXIT.done : EXIT.failed;
  }
  // As with `| head`, the reader has what it wanted.
  if (ctx.io.outputClosed && !ctx.io.stdout.isTerminal && reason === "stopped") return EXIT.done;
  if (ctx.signal.aborted && (reason === "stopped" || !ctx.io.outputClosed)) return EXIT.interrupted;
  return exitCode ?? (LIMITS.includes(reason) ? LIMIT_EXIT_CODE : EXIT.failed);
}

function announce({ io }: Context, session: Session, ending: Ending, code: number): void {
  const { message, nextStep } = explainEnding(session, ending);
  if (code === EXIT.done) io.success(`${message}; nothing is billing for it now`);
  else printError(io, new CliError(`${message}; nothing is billing for it now`, { nextStep }));
}

/** A failure here must not hide how the session ended. */
async function bringHome(ctx: Context, modal: Modal, place: Started["place"]): Promise<Pulled | undefined> {
  try {
    return await download(ctx, ctx.signal.aborted ? modal : modal.with({ signal: ctx.signal }), place);
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    printError(ctx.io, error);
  }
}
