import { connect } from "../../../lib/accounts/connect.ts";
import { CliError } from "../../../lib/base/errors.ts";
import { endingOf } from "../../../lib/hub/session/ending.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { chooseSession } from "./choose.ts";
import { explainEnding, pullHint } from "./describe.ts";
import { followToEnd, sayHowItEnded } from "./follow.ts";
import { reach, showLink } from "./link.ts";
import { notePages, openPage } from "./pages.ts";
import { awaitAttempt, warnIfRunning } from "./presence.ts";
import { requireTerminal, runShell } from "./terminal.ts";

interface VisitOptions {
  session?: string;
  shell: boolean;
  port?: number;
  noOpen: boolean;
}

/** Returns to a session that another command launched. Nothing that happens here stops it. */
export async function visit(ctx: Context, options: VisitOptions): Promise<void> {
  const modal = await connect(ctx);
  const session = await awaitAttempt(ctx, modal, await chooseSession(ctx, modal, options.session));
  const hint = pullHint(session);
  if (session.state === "ended") {
    const { message, nextStep = "" } = explainEnding(session, await endingOf(modal, session));
    throw new CliError(`Cannot open it: ${message}`, { nextStep: `${nextStep} ${hint}`.trim() });
  }
  let ended: Session | undefined;
  try {
    ended = await enter(ctx, modal, session, options);
    if (!ended) return;
    await sayHowItEnded(ctx, modal, ended);
    ctx.io.note(hint);
  } finally {
    await warnIfRunning(ctx, modal, ended ?? session);
  }
}

/** Returns the session if it ended during the visit. */
async function enter(
  ctx: Context,
  modal: Modal,
  session: Session,
  { shell, port, noOpen }: VisitOptions,
): Promise<Session | undefined> {
  if (port !== undefined) return void await openPage(ctx, modal, session, port, noOpen);
  notePages(ctx, session, []);
  if (shell || session.mode === "shell" && !ctx.flags.json) {
    requireTerminal(ctx);
    return (await runShell(ctx, modal, session)).ended;
  }
  if (session.mode === "run" && !ctx.flags.json) return await followToEnd(ctx, modal, session);
  using progress = new Progress(ctx.io, session.state === "starting" ? "Waiting for its machine" : "Connecting");
  const url = await reach(ctx, modal, session);
  progress[Symbol.dispose]();
  await showLink(ctx, session, url, noOpen);
}
