import { CliError, usageError } from "../../../lib/base/errors.ts";
import { formatElapsed } from "../../../lib/base/format.ts";
import { didYouMean } from "../../../lib/base/suggest.ts";
import { listSessions, type Session, spentBy } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import type { Context } from "../../context.ts";
import { gpuOf } from "./describe.ts";

/** The running session whose name holds `wanted`, with a question if there are several; else the latest ended one. */
export async function chooseSession(ctx: Context, modal: Modal, wanted = ""): Promise<Session> {
  const matching = (sessions: Session[]): Session[] => sessions.filter(({ name }) => name.includes(wanted));
  const running = matching(await listSessions(modal));
  if (running.length > 1) return await pickSession(ctx, running);
  if (running[0]) return running[0];

  const all = await listSessions(modal, { ended: true });
  const [latest] = matching(all);
  if (latest) return latest;
  if (!wanted) throw new CliError("No session is running", { nextStep: "Start one with `m-gpux hub`." });
  throw new CliError(`There is no session "${wanted}"`, {
    nextStep: `${didYouMean(wanted, all.map(({ name }) => name))}See \`m-gpux hub list --ended\`.`,
  });
}

export function pickSession(ctx: Context, sessions: Session[]): Promise<Session> {
  if (!ctx.prompt.canAsk) {
    throw usageError("Several sessions are running", `Name one: ${sessions.map(({ name }) => name).join(", ")}.`);
  }
  return ctx.prompt.select(
    "Which session?",
    sessions.map((session) => ({
      value: session,
      label: session.name,
      hint: `${session.mode}, ${gpuOf(session) ?? "CPU"}, ${formatElapsed(spentBy(session).seconds)}`,
    })),
  );
}
