// What a job's watcher has done, as seen from this computer.

import { pollUntil } from "../../base/waiting.ts";
import type { Modal } from "../../modal/client.ts";
import { pastLogs } from "../../modal/logs.ts";
import { retrying } from "../../modal/retry.ts";
import { lookAgain, mayRestart, RESTART_WITHIN_MS, type Session } from "../session/sessions.ts";

const POLL_MS = 1000;
/** Time for a watcher that has only just been asked for to start, read the report and post. */
const FINISH_WITHIN_MS = 90_000;

/**
 * After an attempt's end, waits for the watcher. Gives the next attempt, or undefined once the watcher has posted its
 * message and stopped the app, or has had its time to.
 */
export async function nextAttempt(modal: Modal, ended: Session, signal?: AbortSignal): Promise<Session | undefined> {
  if (ended.restarts === undefined) return undefined;
  async function look(): Promise<Session | "over" | undefined> {
    const latest = await lookAgain(modal, ended);
    if (latest.sandboxId !== ended.sandboxId) return latest;
    return latest.isAppStopped ? "over" : undefined;
  }
  const timeoutMs = mayRestart(ended) ? RESTART_WITHIN_MS : FINISH_WITHIN_MS;
  const found = await pollUntil(() => retrying(look, signal), { everyMs: POLL_MS, timeoutMs, signal });
  return found === "over" ? undefined : found;
}

/** Why the watcher did not restart the job, or could not post. Without its log there is nothing to add. */
export async function watcherNotes(modal: Modal, { appId, watcherId }: Session): Promise<string[]> {
  if (!watcherId) return [];
  const chunks = await pastLogs(modal, { appId, functionId: watcherId }).catch(() => []);
  return chunks.map(({ text }) => text).join("").match(/(?<=^m-gpux: ).+/gm) ?? [];
}
