import { connect } from "../../../lib/accounts/connect.ts";
import { TOKEN_VARIABLES } from "../../../lib/accounts/variables.ts";
import { CliError, EXIT, usageError } from "../../../lib/base/errors.ts";
import { userFolder } from "../../../lib/base/paths.ts";
import { defaultVolumeName } from "../../../lib/hub/files/names.ts";
import { listSessions, type Session } from "../../../lib/hub/session/sessions.ts";
import {
  type Editor,
  type EditorName,
  EDITORS,
  findEditor,
  openEditor,
  workspaceUri,
} from "../../../lib/hub/ssh/editors.ts";
import type { Forward } from "../../../lib/hub/ssh/forwards.ts";
import { addInclude, findInclude } from "../../../lib/hub/ssh/include.ts";
import { ownKey } from "../../../lib/hub/ssh/openssh.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import type { Context } from "../../context.ts";
import { flagName } from "../../framework/parameters.ts";
import { launchFlags, type LaunchOptions } from "../flags.ts";
import { launch } from "../launch.ts";
import { pullHint, sessionJson, stillRunning } from "../session/describe.ts";
import { notePages } from "../session/pages.ts";
import { chooseRunning, joinSession, printConfig } from "./join.ts";

interface CodeOptions extends Omit<LaunchOptions, "detach" | "noPull"> {
  session?: string;
  editor?: EditorName;
  forward: Forward[];
  printConfig: boolean;
}

/** Opens an editor on a session, which it starts if there is none. */
export async function code(ctx: Context, options: CodeOptions): Promise<number | void> {
  const launchOptions = { ...options, detach: true, noPull: true };
  if (options.dryRun || options.export !== undefined) return await launch(ctx, launchOptions, { mode: "shell" });

  // Whatever this machine lacks is found out before a GPU is paid for.
  const editor = options.printConfig ? undefined : findEditor(options.editor);
  const modal = await connect(ctx);
  const running = await findSession(ctx, modal, options);
  await ownKey(ctx.home);
  if (editor) await requireInclude(ctx, editor);

  const handOver = (session: Session): Promise<() => void> => open(ctx, modal, session, editor, options);
  if (!running) return await launch(ctx, { ...launchOptions, handOver }, { mode: "shell" });
  (await handOver(running))();
}

/** The named session, or else this folder's. */
async function findSession(ctx: Context, modal: Modal, options: CodeOptions): Promise<Session | undefined> {
  const volume = options.volume ?? defaultVolumeName(await Deno.realPath("."));
  const wanted = options.session || (await listSessions(modal)).find((each) => each.volume === volume)?.name;
  const session = wanted ? await chooseRunning(ctx, modal, wanted) : undefined;
  const unused = Object.entries(options)
    .filter(([name, value]) => name in launchFlags && name !== "volume" && isGiven(value))
    .map(([name]) => `--${flagName(name)}`);
  if (session && unused.length > 0) {
    ctx.io.warn(`"${session.name}" is running already, and keeps its own settings. Not used: ${unused.join(", ")}.`);
  }
  return session;
}

function isGiven(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : value !== undefined && value !== false;
}

/** An editor finds its hosts only through `~/.ssh/config`. */
async function requireInclude({ io, prompt, flags, home }: Context, { title }: Editor): Promise<void> {
  const include = await findInclude(userFolder(), home);
  if (include.isThere) return;
  const need = `${title} needs this line at the top of ${include.file}`;
  if (!flags.yes) {
    if (!prompt.canAsk) throw usageError(`${need}:\n  ${include.line}`, "Add it yourself, or pass --yes.");
    io.err(`${need}. Nothing else there is changed.\n  ${include.line}`);
    if (!await prompt.confirm("Add it?", { initial: true })) {
      const nextStep = "Add the line yourself and run this again. `m-gpux hub ssh` works without it.";
      throw new CliError("Cancelled", { nextStep, exitCode: EXIT.interrupted });
    }
  }
  await addInclude(include);
  io.success(`Added \`${include.line}\` to ${include.file}`);
}

/** Returns what is left to say, once the editor has its address. */
async function open(
  ctx: Context,
  modal: Modal,
  session: Session,
  editor: Editor | undefined,
  options: CodeOptions,
): Promise<() => void> {
  const { io } = ctx;
  const editorFolder = (editor ?? EDITORS[options.editor ?? "code"]).serverFolder;
  const host = await joinSession(ctx, modal, session, { forwards: options.forward, editorFolder });
  if (editor) await openEditor(editor, host.host);
  return () => {
    if (editor) {
      io.success(`Asked ${editor.title} to open /workspace on ${host.host}`);
      io.note(`  You edit the session's copy of the folder. ${pullHint(session)}`);
      io.result({ ...sessionJson(session), ...host, editor: editor.name, url: workspaceUri(host.host) }, () => {});
    } else printConfig(ctx, session, host);
    if (modal.profile === TOKEN_VARIABLES) {
      io.warn(
        "An editor that was open already lacks your MODAL_TOKEN_* variables. Close it, or run `m-gpux account add`.",
      );
    }
    notePages(ctx, session, []);
    io.warn(stillRunning(session));
  };
}
