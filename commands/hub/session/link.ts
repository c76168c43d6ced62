import { CliError, messageOf } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import { endedJustNow, endingOf, waitForEnd } from "../../../lib/hub/session/ending.ts";
import { claim } from "../../../lib/hub/session/link.ts";
import type { Page } from "../../../lib/hub/session/pages.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { pastLogs } from "../../../lib/modal/logs.ts";
import { openBrowser } from "../../../lib/terminal/browser.ts";
import { indent } from "../../../lib/terminal/text.ts";
import type { Context } from "../../context.ts";
import { explainEnding, sessionJson } from "./describe.ts";

const LOG_LINES = 15;

/** Waits until a session can be used, and returns its link if it has one. It fails as soon as the session ends. */
export async function reach(ctx: Context, modal: Modal, session: Session): Promise<string | undefined> {
  const done = new AbortController();
  const signal = AbortSignal.any([ctx.signal, done.signal]);
  try {
    const ending = waitForEnd(modal, session, signal).then(() => Promise.reject(new Error("it has ended")));
    return await abortable(Promise.race([claim(modal, session, signal), ending]), signal);
  } catch (cause) {
    ctx.signal.throwIfAborted();
    const ended = await endedJustNow(modal, session);
    if (ended) throw await endedEarly(ctx, modal, ended);
    if (cause instanceof CliError) throw cause;
    throw new CliError(`Cannot reach "${session.name}": ${messageOf(cause)}`, { cause, nextStep: "Try again." });
  } finally {
    done.abort();
  }
}

/** Prints a session's link as the command's result, and opens it. */
export async function showLink(
  ctx: Context,
  session: Session,
  url: string | undefined,
  noOpen = false,
  pages: Page[] = [],
): Promise<void> {
  const lines = [url ?? session.name, ...pages.map((page) => page.url)];
  ctx.io.result({ ...sessionJson(session), url: url ?? null, ...session.ports && { pages } }, () => lines.join("\n"));
  if (url && !noOpen && !await openBrowser(url)) ctx.io.note("Open that link in your browser.");
}

async function endedEarly(ctx: Context, modal: Modal, session: Session): Promise<CliError> {
  const { appId, sandboxId } = session;
  const [ending, log] = await Promise.all([
    endingOf(modal, session),
    pastLogs(modal, { appId, sandboxId }).catch(() => []),
  ]);
  const tail = log.map(({ text }) => text).join("").trimEnd().split("\n").slice(-LOG_LINES).join("\n");
  if (tail) ctx.io.err(indent(tail));
  const { message, nextStep } = explainEnding(session, ending);
  return new CliError(`It ended before it was ready: ${message}`, {
    nextStep: nextStep ?? "Its last output is above. One of your packages may have broken Jupyter.",
  });
}
