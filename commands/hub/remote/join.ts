import { CliError } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import { endingOf } from "../../../lib/hub/session/ending.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import { type Host, type HostOptions, openHost } from "../../../lib/hub/ssh/hosts.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { chooseSession } from "../session/choose.ts";
import { explainEnding, sessionJson } from "../session/describe.ts";
import { awaitAttempt } from "../session/presence.ts";

/** Like `chooseSession`, but one that has ended is an error that says why. */
export async function chooseRunning(ctx: Context, modal: Modal, wanted?: string): Promise<Session> {
  const session = await awaitAttempt(ctx, modal, await chooseSession(ctx, modal, wanted));
  if (session.state !== "ended") return session;
  const { message } = explainEnding(session, await endingOf(modal, session));
  throw new CliError(`Cannot connect: ${message}`, {
    nextStep: "Start another with `m-gpux hub` or `m-gpux hub code`.",
  });
}

export async function joinSession(
  ctx: Context,
  modal: Modal,
  session: Session,
  options: Omit<HostOptions, "home">,
): Promise<Host> {
  using _ = ctx.io.canAnimate ? new Progress(ctx.io, "Preparing SSH") : undefined;
  return await abortable(openHost(modal, session, { ...options, home: ctx.home }), ctx.signal);
}

export function printConfig({ io }: Context, session: Session, host: Host): void {
  io.result({ ...sessionJson(session), ...host }, () => host.config.trimEnd());
}
