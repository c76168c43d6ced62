// Coming to a session that another command launched, and leaving it.

import { isBetweenAttempts, lookAgain, mayRestart, type Session } from "../../../lib/hub/session/sessions.ts";
import { nextAttempt } from "../../../lib/hub/watcher/attempts.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { withinLimit } from "../../../lib/modal/time_limit.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { stillRunning } from "./describe.ts";

const LAST_LOOK_MS = 3000;

/** A job that is between two attempts has no sandbox to join, so this waits for the next, or for the job's end. */
export async function awaitAttempt(ctx: Context, modal: Modal, session: Session): Promise<Session> {
  if (!isBetweenAttempts(session)) return session;
  using _ = new Progress(ctx.io, "Waiting for its next attempt");
  return await nextAttempt(modal, session, ctx.signal) ?? await lookAgain(modal, session);
}

/** It may have ended since it was last seen, or been started again. If Modal does not say, it is as it was. */
export async function lastLook(modal: Modal, session: Session): Promise<Session> {
  if (session.state === "ended" && !mayRestart(session)) return session;
  return await withinLimit(modal, (modal) => lookAgain(modal, session), LAST_LOOK_MS).catch(() => session);
}

export async function warnIfRunning({ io }: Context, modal: Modal, session: Session): Promise<void> {
  const now = await lastLook(modal, session);
  if (now.state !== "ended") io.warn(stillRunning(now));
}
