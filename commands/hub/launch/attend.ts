// Stays with a session that this command launched, and sees it out.

import { CliError, EXIT } from "../../../lib/base/errors.ts";
import { formatUsd } from "../../../lib/base/format.ts";
import type { Workspace } from "../../../lib/hub/files/workspace.ts";
import {
  cutShortCode,
  type Ending,
  endingOf,
  hitLimit,
  stopGently,
  waitForEnd,
} from "../../../lib/hub/session/ending.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import { release } from "../../../lib/hub/session/start.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import type { LaunchOptions } from "../flags.ts";
import { explainEnding, limitsOf, pullHint, sessionJson, stillRunning, usageLine } from "../session/describe.ts";
import { bringHome } from "../session/download.ts";
import { Output, passOnWatcherNotes, restartOf } from "../session/follow.ts";
import { showLink } from "../session/link.ts";
import { announcePages, awaitPages, notePages } from "../session/pages.ts";
import { lastLook } from "../session/presence.ts";
import { runShell } from "../session/terminal.ts";

export interface Started {
  session: Session;
  url?: string;
  place: Workspace;
}

/** Returns the command's exit code. */
export async function attend(ctx: Context, modal: Modal, started: Started, options: LaunchOptions): Promise<number> {
  const { session, url } = started;
  if (options.detach) return await detach(ctx, modal, started, options);
  const leave = session.mode === "shell" ? "Leaving the shell" : "Ctrl-C";
  ctx.io.success(`"${session.name}" is running, at ${formatUsd(session.usdPerHour)} an hour`);
  ctx.io.note(`  ${leave} stops it. By itself it stops ${limitsOf(session)}.`);
  if (url) await showLink(ctx, session, url, options.noOpen);

  let ended: Session | undefined;
  try {
    ended = await stayThroughRestarts(ctx, modal, session);
  } finally {
    // Losing touch with a session is no reason to end the user's work.
    if (!ended) ctx.io.warn(stillRunning(session));
  }
  return ended ? await seeOut(ctx, modal, { ...started, session: ended }, options) : EXIT.done;
}

async function detach(ctx: Context, modal: Modal, started: Started, options: LaunchOptions): Promise<number> {
  // In the other modes, nobody has started a page's program yet.
  const waits = started.session.mode === "run" && started.session.ports;
  const pages = waits ? await awaitPages(ctx, modal, started.session) : [];
  const session = waits ? await lastLook(modal, started.session) : started.session;
  await showLink(ctx, session, started.url, options.noOpen, pages);
  if (session.state === "ended") {
    const ended = await stayThroughRestarts(ctx, modal, session) ?? session;
    return await seeOut(ctx, modal, { ...started, session: ended }, { ...options, noPull: true });
  }
  notePages(ctx, session, pages);
  ctx.io.warn(stillRunning(session));
  return EXIT.done;
}

async function stayThroughRestarts(ctx: Context, modal: Modal, session: Session): Promise<Session | undefined> {
  const ended = await stay(ctx, modal, session);
  if (!ended?.watcherId) return ended;
  const next = ctx.signal.aborted ? undefined : await restartOf(ctx, modal, ended).catch((error: unknown) => {
    if (!ctx.signal.aborted) throw error;
  });
  if (next) return await stayThroughRestarts(ctx, modal, next);
  // Until its app is stopped, the watcher could start it again.
  await release(modal, ended);
  return ended;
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
  await passOnWatcherNotes(ctx, modal, session);

  const wanted = !options.noPull && code !== EXIT.interrupted;
  const { pulled, failed } = wanted ? await bringHome(ctx, place) : { pulled: null };
  if (!pulled) ctx.io.note(pullHint(session));
  ctx.io.note(usageLine(session, ending));
  if (ctx.flags.json && !ctx.io.printedJson) ctx.io.json({ ...sessionJson(session, ending), pulled });
  return code || (failed ? EXIT.failed : EXIT.done);
}

function exitCodeOf({ io, signal }: Context, { mode }: Session, ending: Ending): number {
  const { reason, exitCode } = ending;
  if (mode !== "run") return reason === "stopped" || hitLimit(ending) || exitCode === 0 ? EXIT.done : EXIT.failed;
  if (signal.aborted && !io.readerLeft) return EXIT.interrupted;
  if (io.readerLeft && reason === "stopped") return EXIT.done;
  return exitCode ?? cutShortCode(ending);
}

function announce({ io }: Context, session: Session, ending: Ending, code: number): void {
  const { message, nextStep } = explainEnding(session, ending);
  const line = `${message}; nothing is billing for it now`;
  if (code === EXIT.done) io.success(line);
  else printError(io, new CliError(line, { nextStep }));
}
