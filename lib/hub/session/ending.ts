import { z } from "zod";
import { EXIT } from "../../base/errors.ts";
import { pollUntil, sleep } from "../../base/waiting.ts";
import { appStoppedAt } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { explain, isTransient } from "../../modal/errors.ts";
import { outcomeOf } from "../../modal/outcome.ts";
import { listSandboxes } from "../../modal/sandboxes.ts";
import { findVolume, readBytes } from "../../modal/volumes.ts";
import { nextAttempt } from "../watcher/attempts.ts";
import { ask } from "./control.ts";
import { reportPath } from "./paths.ts";
import { attemptOf, type Session, spentBy } from "./sessions.ts";

/** As `timeout` has it. */
const LIMIT_EXIT_CODE = 124;

const POLL_SECONDS = 10;
const RETRY_MS = 1000;
/** About five minutes of them: a laptop that wakes needs time to find its network. */
const MAX_FAILED_POLLS = 150;
/** The supervisor gives programs and open notebooks under 30 seconds to save; that of an older m-gpux, 45. */
const STOP_TIMEOUT_MS = 60_000;
/** Time for Modal to notice an end that has already cut a connection. */
const NOTICE_END_MS = 5000;
const REPORT_TIMEOUT_MS = 20_000;
const MAX_REPORT_BYTES = 64 * 1024;

const REPORT = z.object({
  version: z.literal(1),
  reason: z.enum(["finished", "idle", "max-time", "max-cost", "expired", "unclaimed", "requested", "signal", "failed"]),
  exitCode: z.int().min(0).max(255),
  seconds: z.number().min(0),
  usd: z.number().min(0),
  peakVramMib: z.number().nullable(),
  meanUtilizationPercent: z.number().nullable(),
});
type Report = z.output<typeof REPORT>;

export type Reason =
  | Exclude<Report["reason"], "requested" | "signal">
  | "stopped"
  | "preempted"
  | "terminated"
  | "out-of-memory";

/** How a session ended. Without the supervisor's report, time and cost are reckoned from Modal's clock. */
export interface Ending extends Omit<Report, "version" | "reason" | "exitCode"> {
  reason: Reason;
  /** The script's own, if it finished. */
  exitCode: number | null;
}

export function hitLimit({ reason }: Ending): boolean {
  return reason === "idle" || reason === "max-time" || reason === "max-cost" || reason === "expired";
}

/** For work that the session's end has cut short. */
export function cutShortCode(ending: Ending): number {
  return hitLimit(ending) ? LIMIT_EXIT_CODE : EXIT.failed;
}

/** Waits until the sandbox has ended, and returns the session as it then is. */
export async function waitForEnd(modal: Modal, session: Session, signal?: AbortSignal): Promise<Session> {
  // The shape of its id tells which of Modal's two backends a sandbox is on.
  const wait = /^sb-[a-z\d]{22}$/i.test(session.sandboxId) ? modal.rpc.sandboxWait : modal.rpc.sandboxWaitV2;
  for (let failures = 0;;) {
    try {
      const { result } = await wait({ sandboxId: session.sandboxId, timeout: POLL_SECONDS }, { signal });
      if (result?.status) return { ...session, state: "ended", endedAt: new Date(), result };
      failures = 0;
    } catch (error) {
      signal?.throwIfAborted();
      if (!isTransient(error) || ++failures > MAX_FAILED_POLLS) throw explain(error, modal, `watch "${session.name}"`);
      await sleep(RETRY_MS, signal);
    }
  }
}

/** After a lost connection: the session, if its end is the cause. */
export function endedJustNow(modal: Modal, session: Session): Promise<Session | undefined> {
  return waitForEnd(modal, session, AbortSignal.timeout(NOTICE_END_MS)).catch(() => undefined);
}

/** Asks the supervisor to save and stop. Undefined if it did not; the caller releases the session either way. */
export async function stopGently(modal: Modal, session: Session): Promise<Session | undefined> {
  if (session.state === "starting" && await isQueued(modal, session)) return undefined;
  const patience = new AbortController();
  const giveUp = (): void => patience.abort();
  const timer = setTimeout(giveUp, STOP_TIMEOUT_MS);
  // The sandbox may end before its answer is out, so a failure here only shortens the wait.
  ask(modal, session, "stop").catch(() => sleep(NOTICE_END_MS, patience.signal).then(giveUp, giveUp));
  try {
    const ended = await waitForEnd(modal, session, patience.signal);
    // Its watcher gets a moment to post that it was stopped.
    await nextAttempt(modal, ended, AbortSignal.timeout(REPORT_TIMEOUT_MS)).catch(() => {});
    return ended;
  } catch {
    return undefined;
  } finally {
    clearTimeout(timer);
    giveUp();
  }
}

/** A sandbox that still waits for its machine has nothing to save. */
async function isQueued(modal: Modal, { appId, sandboxId }: Session): Promise<boolean> {
  const sandboxes = await listSandboxes(modal, appId).catch(() => []);
  return sandboxes.some(({ id, taskInfo }) => id === sandboxId && !taskInfo?.startedAt);
}

/** With `awaitReport`, waits for the supervisor's report: once that can be read, so can the session's last files. */
export async function endingOf(modal: Modal, session: Session, { awaitReport = false } = {}): Promise<Ending> {
  const outcome = outcomeOf(session.result);
  const byItself = outcome === "success" || outcome === "failure";
  const report = await readReport(modal, session, awaitReport && byItself ? REPORT_TIMEOUT_MS : 0);
  const reason = reasonOf(session, report) ?? (await wasStopped(modal, session) ? "stopped" : "terminated");
  const { seconds, usd } = report ?? spentBy(session);
  return {
    reason,
    exitCode: reason === "finished" ? report?.exitCode ?? session.result?.exitcode ?? 0 : null,
    seconds,
    usd,
    peakVramMib: report?.peakVramMib ?? null,
    meanUtilizationPercent: report?.meanUtilizationPercent ?? null,
  };
}

/** Undefined if it was ended from outside, and Modal does not say by whom. */
function reasonOf({ result, watcherId }: Session, report: Report | undefined): Reason | undefined {
  if (report && report.reason !== "signal") return report.reason === "requested" ? "stopped" : report.reason;
  if (!result) return undefined;
  const outcome = outcomeOf(result);
  if (outcome === "preempted" || outcome === "modal-failure") return "preempted";
  if (outcome === "out-of-memory") return "out-of-memory";
  if (outcome === "timeout") return "max-time";
  // A watcher takes a signal for a preemption unless Modal says that someone ended the sandbox.
  if (report && watcherId && outcome === "failure") return "preempted";
  if (report || outcome === "terminated") return undefined;
  return result.exception ? "failed" : "finished";
}

/** An app that was stopped well after its sandbox ended was only tidied away. */
async function wasStopped(modal: Modal, { appId, endedAt = new Date() }: Session): Promise<boolean> {
  const stoppedAt = await appStoppedAt(modal, appId);
  return stoppedAt !== undefined && stoppedAt.getTime() < endedAt.getTime() + 30_000;
}

/** The report is on the user's volume, so it may be missing or damaged. */
async function readReport(modal: Modal, session: Session, waitMs: number): Promise<Report | undefined> {
  try {
    const volume = await findVolume(modal, session.volume);
    const bytes = volume && await pollUntil(
      () => readBytes(modal, volume, reportPath(session.name, attemptOf(session)), MAX_REPORT_BYTES),
      { everyMs: RETRY_MS, timeoutMs: waitMs },
    );
    return bytes && REPORT.parse(JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    return undefined;
  }
}
