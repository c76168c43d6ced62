// `hub exec`: edit here, run there.

import { connect } from "../../../lib/accounts/connect.ts";
import { CliError, EXIT } from "../../../lib/base/errors.ts";
import { type DependencyChange, dependencyChange } from "../../../lib/hub/environment/update.ts";
import { defaultVolumeName } from "../../../lib/hub/files/names.ts";
import type { Pulled } from "../../../lib/hub/files/pull.ts";
import { type Scan, scanFolder } from "../../../lib/hub/files/scan.ts";
import { isNeeded } from "../../../lib/hub/files/tidy.ts";
import { openWorkspace, type Workspace } from "../../../lib/hub/files/workspace.ts";
import { checkCommand, commandOf, entryOf } from "../../../lib/hub/session/command.ts";
import { openChannel } from "../../../lib/hub/session/control.ts";
import { type Ending, endingOf, hitLimit, LIMIT_EXIT_CODE, waitForEnd } from "../../../lib/hub/session/ending.ts";
import { execute } from "../../../lib/hub/session/exec.ts";
import { LiveFiles } from "../../../lib/hub/session/live_files.ts";
import { listSessions, type Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { findVolume } from "../../../lib/modal/volumes.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import type { Context } from "../../context.ts";
import { checkNotHome } from "../launch/project.ts";
import { pickSession } from "./choose.ts";
import {
  explainEnding,
  explainKill,
  KILLED_EXIT_CODE,
  listSome,
  pullHint,
  sessionJson,
  stillRunning,
} from "./describe.ts";
import { bringHome } from "./download.ts";
import { outputWriter } from "./follow.ts";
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

/** Returns the exit code. Nothing that happens here stops the session. */
export async function syncAndRun(ctx: Context, options: RerunOptions): Promise<number> {
  checkCommand(options.command);
  const target = await findTarget(ctx, await connect(ctx), options.session);
  const { session, workspace: { modal } } = target;
  let ending: Ending | undefined;
  try {
    await using live = await LiveFiles.open(modal, session);
    const { scan, sent, change } = await sendChanges(ctx, target, live, options);
    if (change) await install(ctx, target, change);
    const exitCode = await execute(live.handOver(), commandOf(options), {
      write: outputWriter(ctx),
      interrupt: ctx.signal,
    });
    if (exitCode === undefined) ending = await explainLoss(ctx, target);
    const code = codeOf(ctx, exitCode, ending);
    if (exitCode && !ctx.signal.aborted) explainFailure(ctx, exitCode, scan);

    const pulled = options.noPull || code === EXIT.interrupted ? "declined" : await pull(ctx, target, ending);
    if (typeof pulled === "string") ctx.io.note(pullHint(session));
    const state = ending ? "ended" : "running";
    const result = { exitCode: exitCode ?? null, sent, pulled: typeof pulled === "string" ? null : pulled };
    ctx.io.result({ ...sessionJson({ ...session, state }, ending), ...result }, () => {});
    return code || (pulled === "failed" ? EXIT.failed : EXIT.done);
  } finally {
    if (!ending) ctx.io.note(stillRunning(session));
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

async function sendChanges(
  ctx: Context,
  { session, workspace }: Target,
  live: LiveFiles,
  { command, overwrite, prune }: RerunOptions,
): Promise<{ scan: Scan; sent: string[]; change?: DependencyChange }> {
  const scanning = scanFolder(workspace.folder, { quick: true });
  const options = { overwrite, prune, shared: true, script: entryOf({ command })?.path };
  const [{ scan, sent, tidying }, change] = await Promise.all([
    upload(ctx, { ...workspace, live }, scanning, options),
    scanning.then((scan) => dependencyChange(workspace.modal, session.sandboxId, scan)),
  ]);
  if (scan.credentials.length > 0) ctx.io.note(`Held back as credentials:${listSome(scan.credentials)}`);
  if (isNeeded(tidying)) await live.tidy(tidying);
  return { scan, sent: sent.map(({ path }) => path), change };
}

async function install(ctx: Context, { session, workspace }: Target, change: DependencyChange): Promise<void> {
  if ("relaunch" in change) {
    return ctx.io.warn(`The project's new dependencies are not installed: ${change.relaunch}. Launch again for them.`);
  }
  ctx.io.note("The project's dependencies have changed. Installing them...");
  const write = (_: string, bytes: Uint8Array): void => ctx.io.stderr.write(bytes);
  const channel = await openChannel(workspace.modal, session);
  const exitCode = await execute(channel, change.command, { write, interrupt: ctx.signal });
  ctx.signal.throwIfAborted();
  if (exitCode === 0) return;
  throw new CliError("Cannot install the changed dependencies, so the command was not run", {
    nextStep: "The installer's output is above. Correct what it names, and run this again.",
  });
}

/** For a command that gave no exit code: how its session ended, if that is why. */
async function explainLoss({ io }: Context, { session, workspace: { modal } }: Target): Promise<Ending> {
  const ended = await waitForEnd(modal, session, AbortSignal.timeout(ENDING_MS)).catch((cause) => {
    throw new CliError(`Lost the connection to "${session.name}"`, {
      cause,
      nextStep: `The command may still be running. See \`m-gpux hub logs ${session.name}\`.`,
    });
  });
  const ending = await endingOf(modal, ended, { awaitReport: true });
  const { message, nextStep } = explainEnding(ended, ending);
  printError(io, new CliError(`The command was cut short: ${message}`, { nextStep }));
  return ending;
}

function codeOf(ctx: Context, exitCode: number | undefined, ending: Ending | undefined): number {
  if (ctx.signal.aborted) return ctx.io.readerLeft ? EXIT.done : EXIT.interrupted;
  return exitCode ?? (ending && hitLimit(ending) ? LIMIT_EXIT_CODE : EXIT.failed);
}

/** What stayed at home is named only now, since it would be the same at every run. */
function explainFailure({ io }: Context, exitCode: number, scan: Scan): void {
  const { message, nextStep } = explainKill("The command");
  if (exitCode === KILLED_EXIT_CODE) printError(io, new CliError(message, { nextStep }));
  else for (const notice of leftOutNotices(scan)) io.note(notice);
}

/** Once the session has ended, its files are on the volume. */
async function pull(
  ctx: Context,
  { session, workspace }: Target,
  ending: Ending | undefined,
): Promise<Pulled | "declined" | "failed"> {
  await using live = ending ? undefined : await LiveFiles.open(workspace.modal, session);
  return await bringHome(ctx, { ...workspace, live });
}
