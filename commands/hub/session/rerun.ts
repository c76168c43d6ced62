// `hub exec`: edit here, run there.

import { connect } from "../../../lib/accounts/connect.ts";
import { CliError, EXIT } from "../../../lib/base/errors.ts";
import { listSome } from "../../../lib/base/format.ts";
import { dependencyChange } from "../../../lib/hub/environment/update.ts";
import { defaultVolumeName } from "../../../lib/hub/files/names.ts";
import { type Scan, scanFolder } from "../../../lib/hub/files/scan.ts";
import { isNeeded } from "../../../lib/hub/files/tidy.ts";
import { openWorkspace, type Workspace } from "../../../lib/hub/files/workspace.ts";
import { checkCommand, commandOf, entryOf } from "../../../lib/hub/session/command.ts";
import { openChannel } from "../../../lib/hub/session/control.ts";
import { cutShortCode, endedJustNow, type Ending, endingOf, waitForEnd } from "../../../lib/hub/session/ending.ts";
import { execute } from "../../../lib/hub/session/exec.ts";
import { LiveFiles, type PackageRecord } from "../../../lib/hub/session/live_files.ts";
import { listSessions, type Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { ModalError } from "../../../lib/modal/errors.ts";
import { findVolume } from "../../../lib/modal/volumes.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import type { Context } from "../../context.ts";
import { checkNotHome } from "../launch/project.ts";
import { pickSession } from "./choose.ts";
import { explainEnding, explainKill, KILLED_EXIT_CODE, pullHint, sessionJson, stillRunning } from "./describe.ts";
import { bringHome, type Homecoming } from "./download.ts";
import { outputWriter } from "./follow.ts";
import { awaitAttempt, lastLook } from "./presence.ts";
import { leftOutNotices, upload } from "./upload.ts";

/** A session that is ending gives its programs up to half a minute to save. */
const ENDING_MS = 40_000;

interface RerunOptions {
  session?: string;
  command: string[];
  overwrite: boolean;
  prune: boolean;
  noPull: boolean;
}

/** A running session, and this folder paired with its volume. */
interface Target {
  session: Session;
  workspace: Workspace;
}

interface Run {
  sent: string[];
  /** Absent if the session ended first. */
  exitCode?: number;
  /** As it is after the command. */
  session: Session;
}

/** Returns the exit code. Nothing that happens here stops the session. */
export async function syncAndRun(ctx: Context, options: RerunOptions): Promise<number> {
  checkCommand(options.command);
  const modal = await connect(ctx);
  const { workspace, session: found } = await findTarget(ctx, modal, options.session);
  let session = await awaitAttempt(ctx, modal, found);
  try {
    const { sent, exitCode, session: after } = await sendAndRun(ctx, { session, workspace }, options);
    session = after;
    const ending = session.state === "ended" ? await explainCut(ctx, modal, session) : undefined;
    const code = codeOf(ctx, exitCode, ending);

    const wanted = !options.noPull && code !== EXIT.interrupted;
    const { pulled, failed } = wanted ? await pull(ctx, { session, workspace }) : { pulled: null };
    if (failed && !ending) session = await endedJustNow(modal, session) ?? session;
    if (!pulled) ctx.io.note(pullHint(session));
    // A job outlives the attempt that the command ran in.
    const { state } = ending ? await lastLook(modal, session) : session;
    ctx.io.result({ ...sessionJson(session, ending), state, exitCode: exitCode ?? null, sent, pulled }, () => {});
    return code || (failed ? EXIT.failed : EXIT.done);
  } finally {
    const now = await lastLook(modal, session);
    if (now.state !== "ended") ctx.io.note(stillRunning(now));
  }
}

/** Only a session that shares its files with this folder will do, or another project would be uploaded into it. */
async function findTarget(ctx: Context, modal: Modal, wanted = ""): Promise<Target> {
  const folder = await Deno.realPath(".");
  const named = (await listSessions(modal)).filter(({ name }) => name.includes(wanted));
  const targets = (await Promise.all(named.map(async (session) => {
    const volume = await findVolume(modal, session.volume);
    const workspace = volume && await openWorkspace(modal, ctx.home, folder, volume);
    const isOurs = workspace && (session.volume === defaultVolumeName(folder) || !workspace.synced.isEmpty);
    return isOurs ? [{ session, workspace }] : [];
  }))).flat();
  const chosen = targets.length > 1 && await pickSession(ctx, targets.map(({ session }) => session));
  const target = targets.find(({ session }) => !chosen || session === chosen);
  if (target && target.session.volume !== defaultVolumeName(folder)) await checkNotHome(ctx, folder);
  if (target) return target;

  const start = "Start a session for this folder with `m-gpux hub shell --detach`.";
  if (!named[0]) throw new CliError(`No session${wanted && ` "${wanted}"`} is running`, { nextStep: start });
  throw new CliError(`Cannot use "${named[0].name}": it was launched from another folder`, {
    nextStep: `Run this there, or fetch its files first with \`m-gpux hub pull --session ${named[0].name}\`.`,
  });
}

/** The session may end at any step of this, which is then not an error. */
async function sendAndRun(ctx: Context, target: Target, options: RerunOptions): Promise<Run> {
  const { session, workspace: { modal, synced } } = target;
  let sent: string[] = [];
  let exitCode: number | undefined;
  try {
    await using live = await LiveFiles.open(modal, session, ctx.signal);
    const [changes, record] = await Promise.all([sendChanges(ctx, target, live, options), live.packageRecord()]);
    sent = changes.sent;
    if (await updatePackages(ctx, target, live, record, changes.scan)) {
      ctx.signal.throwIfAborted();
      const running = execute(live.handOver(), commandOf(options), { write: outputWriter(ctx), interrupt: ctx.signal });
      // The command does not wait for the record of what was sent. If saving fails, it is tried again below.
      [exitCode] = await Promise.all([running, synced.save().catch(() => {})]);
    }
    if (exitCode && !ctx.signal.aborted) explainFailure(ctx, exitCode, changes.scan);
  } catch (error) {
    const isOurOwn = error instanceof CliError && !(error instanceof ModalError);
    const ended = !isOurOwn && await endedJustNow(modal, session);
    if (!ended) throw error;
    return { sent, session: ended };
  } finally {
    await synced.save();
  }
  if (exitCode === undefined) return { sent, session: await awaitEnd(modal, session) };
  return { sent, exitCode, session: { ...session, state: "running" } };
}

async function sendChanges(
  ctx: Context,
  { workspace }: Target,
  live: LiveFiles,
  { command, overwrite, prune }: RerunOptions,
): Promise<{ scan: Scan; sent: string[] }> {
  const bothSides = Promise.all([scanFolder(workspace.folder, { quick: true }), live.list()]);
  const options = { overwrite, prune, shared: true, script: entryOf({ command })?.path };
  const { scan, sent, tidying } = await upload(ctx, { ...workspace, live }, bothSides, options);
  if (scan.credentials.length > 0) ctx.io.note(`Held back as credentials:${listSome(scan.credentials)}`);
  if (isNeeded(tidying)) await live.tidy(tidying);
  return { scan, sent: sent.map(({ path }) => path) };
}

/** Installs the dependencies that have changed. False if the session or the connection ended first. */
async function updatePackages(
  ctx: Context,
  { session, workspace }: Target,
  live: LiveFiles,
  record: PackageRecord,
  scan: Scan,
): Promise<boolean> {
  const change = await dependencyChange(record.text, scan);
  if (!change) return true;
  if ("relaunch" in change) {
    ctx.io.warn(`The project's new dependencies are not installed: ${change.relaunch}. Launch again for them.`);
    return true;
  }
  ctx.io.note("The project's dependencies have changed. Installing them...");
  const path = `${record.path}.sh`;
  await live.write([{ path, source: new TextEncoder().encode(change.script) }]);
  const exitCode = await execute(await openChannel(workspace.modal, session), ["sh", path, record.path], {
    write: (_, bytes) => ctx.io.stderr.write(bytes),
    interrupt: ctx.signal,
  });
  ctx.signal.throwIfAborted();
  if (!exitCode) return exitCode === 0;
  throw new CliError("Cannot install the changed dependencies, so the command was not run", {
    nextStep: "The installer's output is above. Correct what it names, and run this again.",
  });
}

/** For a command that gave no exit code: the session once it has ended, if that is why. */
function awaitEnd(modal: Modal, session: Session): Promise<Session> {
  return waitForEnd(modal, session, AbortSignal.timeout(ENDING_MS)).catch((cause) => {
    throw new CliError(`Lost the connection to "${session.name}"`, {
      cause,
      nextStep: `The command may still be running. See \`m-gpux hub logs ${session.name}\`.`,
    });
  });
}

async function explainCut({ io }: Context, modal: Modal, ended: Session): Promise<Ending> {
  const ending = await endingOf(modal, ended, { awaitReport: true });
  const { message, nextStep } = explainEnding(ended, ending);
  printError(io, new CliError(`The command was cut short: ${message}`, { nextStep }));
  return ending;
}

function codeOf(ctx: Context, exitCode: number | undefined, ending: Ending | undefined): number {
  if (ctx.signal.aborted) return ctx.io.readerLeft ? EXIT.done : EXIT.interrupted;
  return ending ? cutShortCode(ending) : exitCode ?? EXIT.failed;
}

/** What stayed at home is named only now, since it would be the same at every run. */
function explainFailure({ io }: Context, exitCode: number, scan: Scan): void {
  const { message, nextStep } = explainKill("The command");
  if (exitCode === KILLED_EXIT_CODE) printError(io, new CliError(message, { nextStep }));
  else for (const notice of leftOutNotices(scan)) io.note(notice);
}

/** Once the session has ended, its files are on the volume. */
async function pull(ctx: Context, { session, workspace }: Target): Promise<Homecoming> {
  // The files also come home when the output's reader has left, which has used up the signal.
  const signal = ctx.signal.aborted ? undefined : ctx.signal;
  await using live = session.state === "ended" ? undefined : await LiveFiles.open(workspace.modal, session, signal);
  return await bringHome(ctx, { ...workspace, live });
}
