import { connect } from "../../lib/accounts/connect.ts";
import { CliError, EXIT, usageError } from "../../lib/base/errors.ts";
import { fileError } from "../../lib/base/files.ts";
import { expandPath } from "../../lib/base/paths.ts";
import { defaultVolumeName } from "../../lib/hub/files/names.ts";
import { parseInnerPath, parseObjectName } from "../../lib/hub/plan/values.ts";
import { oldVolumeName } from "../../lib/hub/python_tool.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { findVolume, listFiles, type Volume } from "../../lib/modal/volumes.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { chooseSession } from "./session/choose.ts";

export default defineCommand({
  details: "It reads this folder's volume, so it needs nothing running. A file that has changed on both sides is " +
    "left alone and named, and the exit code is then 1. Nothing is ever deleted, and what it replaces is kept for a " +
    "while in .m-gpux/replaced.",
  parameters: {
    paths: argument.list("PATH", "Only these files or folders of /workspace", { complete: "files" }),
    to: flag.text("DIR", "Write here, not into this folder", { complete: "folders" }),
    session: flag.text("SESSION", "Read the volume of this session"),
    volume: flag.value("NAME", "Read this volume", parseObjectName),
    overwrite: flag.switch("Download the volume's version of a file even if yours has changed"),
  },
  examples: [
    "m-gpux hub pull",
    "m-gpux hub pull checkpoints/best.pt",
    "# Look at the volume's version of a file that you changed too",
    "m-gpux hub pull notes.ipynb --to ../remote",
  ],
  async run(ctx, options) {
    if (options.session && options.volume) throw usageError("--session and --volume both name a volume", "Give one.");
    const paths = options.paths.map(workspacePath).filter(Boolean);
    const modal = await connect(ctx);
    const [{ openWorkspace }, { download }] = await Promise.all([
      import("../../lib/hub/files/workspace.ts"),
      import("./session/download.ts"),
    ]);
    const name = options.volume ?? await volumeName(ctx, modal, options.session);
    const volume = await findVolume(modal, name);
    const older = options.volume || options.session ? undefined : await olderVolumeHint(modal, volume);
    if (!volume) {
      throw new CliError(`Cannot pull: there is no volume "${name}"`, {
        nextStep: older ??
          "Run this in the folder that you launched from, with the same --profile, or pass --session NAME.",
      });
    }
    if (older) ctx.io.warn(`The volume "${name}" is empty. ${older}`);
    const folder = await makeFolder(expandPath(options.to ?? "."));
    const workspace = await openWorkspace(modal.with({ signal: ctx.signal }), ctx.home, folder, volume);
    const pulled = await download(ctx, workspace, { overwrite: options.overwrite, paths });
    ctx.io.result({ volume: name, folder, ...pulled }, () => {});
    return pulled.conflicts.length > 0 ? EXIT.failed : EXIT.done;
  },
});

/** Empty for the whole of it. */
function workspacePath(typed: string): string {
  const path = (Deno.build.os === "windows" ? typed.replaceAll("\\", "/") : typed).replace(/^\/workspace(\/|$)/, "");
  return /^\.?\/?$/.test(path) ? "" : parseInnerPath(path);
}

async function volumeName(ctx: Context, modal: Modal, session: string | undefined): Promise<string> {
  if (session) return (await chooseSession(ctx, modal, session)).volume;
  return defaultVolumeName(await Deno.realPath("."));
}

/** Where the files are, if this folder was last used with the Python m-gpux. */
async function olderVolumeHint(modal: Modal, ours: Volume | undefined): Promise<string | undefined> {
  if (ours && (await listFiles(modal, ours, "/")).some(({ path }) => path !== ".m-gpux")) return undefined;
  const old = await findVolume(modal, oldVolumeName(await Deno.realPath(".")));
  return old && `The Python m-gpux kept this folder's files on another: run \`m-gpux hub pull --volume ${old.name}\`.`;
}

async function makeFolder(path: string): Promise<string> {
  try {
    await Deno.mkdir(path, { recursive: true });
    return await Deno.realPath(path);
  } catch (error) {
    throw fileError("write to", path, error);
  }
}
