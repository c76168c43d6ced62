import { messageOf } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import { endingOf, waitForEnd } from "../../../lib/hub/session/ending.ts";
import { streamOutput } from "../../../lib/hub/session/output.ts";
import { attemptOf, type Session } from "../../../lib/hub/session/sessions.ts";
import { nextAttempt, watcherNotes } from "../../../lib/hub/watcher/attempts.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import type { Context } from "../../context.ts";
import { explainEnding, usageLine } from "./describe.ts";

/** How long the last of the output may lag behind the sandbox's end. */
const DRAIN_MS = 30_000;

/** Writes a session's output untouched, as a local script's would be. With `--json`, stdout is taken. */
export function outputWriter({ io, flags }: Context): (stream: string, text: string | Uint8Array) => void {
  return (stream, text) => (stream === "stdout" && !flags.json ? io.stdout : io.stderr).write(text);
}

/** A session's output, copied until the session ends or this is disposed. Losing it costs only a warning. */
export class Output implements Disposable {
  private readonly closing = new AbortController();
  private readonly copied: Promise<void>;

  constructor(ctx: Context, modal: Modal, session: Session) {
    const { signal } = this.closing;
    this.copied = streamOutput(modal, session, outputWriter(ctx), signal).catch((error: unknown) => {
      if (signal.aborted) return;
      this.closing.abort();
      ctx.io.warn(`Lost the output (${messageOf(error)}). Read it with \`m-gpux hub logs ${session.name}\`.`);
    });
  }

  /** For once the session has ended. */
  async drain(): Promise<void> {
    await abortable(this.copied, AbortSignal.timeout(DRAIN_MS)).catch(() => {});
  }

  [Symbol.dispose](): void {
    this.closing.abort();
  }
}

/** Prints a session's output until it ends. Ctrl-C ends only the watching. */
export async function followToEnd(ctx: Context, modal: Modal, session: Session): Promise<Session> {
  for (const sandboxId of session.earlier?.sandboxIds ?? []) {
    using output = new Output(ctx, modal, { ...session, sandboxId });
    await abortable(output.drain(), ctx.signal);
  }
  for (let current = session;;) {
    using output = new Output(ctx, modal, current);
    const ended = await waitForEnd(modal, current, ctx.signal);
    await output.drain();
    const next = await restartOf(ctx, modal, ended);
    if (!next) return ended;
    current = next;
  }
}

/** The attempt that follows an ended one, if its watcher starts one. */
export async function restartOf(ctx: Context, modal: Modal, ended: Session): Promise<Session | undefined> {
  const next = await nextAttempt(modal, ended, ctx.signal);
  if (next) {
    ctx.io.note(`"${next.name}" starts again: attempt ${attemptOf(next)} of at most ${(next.restarts ?? 0) + 1}.`);
  }
  return next;
}

export async function passOnWatcherNotes({ io }: Context, modal: Modal, session: Session): Promise<void> {
  for (const note of await watcherNotes(modal, session)) io.warn(`"${session.name}": ${note}.`);
}

export async function sayHowItEnded(ctx: Context, modal: Modal, session: Session): Promise<void> {
  const ending = await endingOf(modal, session);
  ctx.io.note(`${explainEnding(session, ending).message}. ${usageLine(session, ending)}.`);
  await passOnWatcherNotes(ctx, modal, session);
}
