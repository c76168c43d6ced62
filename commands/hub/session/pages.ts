import { CliError, messageOf, usageError } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import { waitForEnd } from "../../../lib/hub/session/ending.ts";
import { answers, type Page, pagesOf } from "../../../lib/hub/session/pages.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { openBrowser } from "../../../lib/terminal/browser.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { sessionJson } from "./describe.ts";

/** An app may load a model first. */
const START_TIMEOUT_MS = 300_000;

/** Prints the link of each page when it first answers, for as long as the result is held. */
export function announcePages({ io }: Context, modal: Modal, session: Session): Disposable {
  const done = new AbortController();
  async function announce(page: Page): Promise<void> {
    if (await answers(page, Infinity, done.signal)) io.err(`Port ${page.port} is at ${page.url}`);
  }
  if (session.ports && session.state !== "ended") {
    pagesOf(modal, session).then((pages) => Promise.all(pages.map(announce))).catch((error: unknown) => {
      if (!done.signal.aborted) {
        io.warn(`Cannot get the links of its pages: ${messageOf(error)}. Try \`hub open --port\`.`);
      }
    });
  }
  return { [Symbol.dispose]: () => done.abort() };
}

/** The pages that answer before the time runs out, the session ends or Ctrl-C is pressed. */
export async function awaitPages(ctx: Context, modal: Modal, session: Session, ports = session.ports): Promise<Page[]> {
  if (!ports) return [];
  using _ = new Progress(ctx.io, `Waiting for an answer on port ${ports.join(" and ")}`);
  const done = new AbortController();
  const signal = AbortSignal.any([ctx.signal, done.signal]);
  waitForEnd(modal, session, signal).then(() => done.abort(), () => {});
  const pages = await abortable(pagesOf(modal, session), signal).catch((error: unknown) => {
    if (!signal.aborted) ctx.io.warn(`Cannot get the links of its pages: ${messageOf(error)}`);
    return [];
  });
  const wanted = pages.filter(({ port }) => ports.includes(port));
  const verdicts = await Promise.all(wanted.map((page) => answers(page, START_TIMEOUT_MS, signal).catch(() => false)));
  done.abort();
  return wanted.filter((_, index) => verdicts[index]);
}

/** Says how to get the links that are not among `shown`. */
export function notePages({ io }: Context, { name, ports = [] }: Session, shown: Page[]): void {
  for (const port of ports.filter((port) => !shown.some((page) => page.port === port))) {
    io.note(`Once something answers on port ${port}, \`m-gpux hub open ${name} --port ${port}\` gives its link.`);
  }
}

/** Prints one page's link as the command's result, and opens it. */
export async function openPage(
  ctx: Context,
  modal: Modal,
  session: Session,
  port: number,
  noOpen: boolean,
): Promise<void> {
  if (!session.ports?.includes(port)) {
    throw usageError(
      `"${session.name}" was not launched with --port ${port}`,
      `Reach that port from this machine with \`m-gpux hub ssh ${session.name} --forward ${port}\`.`,
    );
  }
  const [page] = await awaitPages(ctx, modal, session, [port]);
  ctx.signal.throwIfAborted();
  if (!page) {
    throw new CliError(`Nothing answers on port ${port} of "${session.name}"`, {
      nextStep: "Start your program on that port, or see `m-gpux hub logs`.",
    });
  }
  ctx.io.result({ ...sessionJson(session), url: page.url }, () => page.url);
  if (!noOpen) await openBrowser(page.url);
}
