// Bringing a running session's packages up to date with the folder.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { posix } from "node:path";
import { CliError } from "../../base/errors.ts";
import { shellQuote } from "../../base/quoting.ts";
import type { Modal } from "../../modal/client.ts";
import { attempt } from "../../modal/errors.ts";
import { HUB_PLAN } from "../plan/plan.ts";
import { SUPERVISOR_FOLDER } from "../session/paths.ts";
import { type Environment, readEnvironment, scriptOf } from "./environment.ts";
import {
  creation,
  editableInstall,
  INSTALL_SCRIPT,
  type Installer,
  pipInstaller,
  projectInstaller,
} from "./install.ts";
import type { Upload } from "./read/reading.ts";
import { buildVariables, type Variables } from "./variables.ts";

/** A session's variable says what it was built from, until an update leaves a file that says otherwise. */
const RECORD_VARIABLE = "MGPUX_ENVIRONMENT";
const RECORD_FILE = `${SUPERVISOR_FOLDER}/environment.json`;

/** `command` installs the change when it is run in the workspace, after the upload. Otherwise `relaunch` says why not. */
export type DependencyChange = { command: string[] } | { relaunch: string };

/** The variable from which `dependencyChange` later learns how a session's packages were chosen. */
export function buildRecord(environment: Environment): Variables {
  const { gpu, python, torch, image, project, requirements, extras, groups, pip, vars } = environment.plan;
  const plan = { gpu, python, torch, image, project, requirements, extras, groups, pip, vars: buildVariables(vars) };
  return { [RECORD_VARIABLE]: JSON.stringify({ plan, script: scriptOf(environment.plan), ...digests(environment) }) };
}

/**
 * Compares the folder's dependencies with those that a session has. Undefined if they are the same, or if an earlier
 * version of m-gpux started it. The command records its own success, so a change is reported until it is installed.
 */
export async function dependencyChange(
  modal: Modal,
  sandboxId: string,
  upload: Upload,
): Promise<DependencyChange | undefined> {
  const text = await shell(modal, sandboxId, `cat "$1" || printf %s "$${RECORD_VARIABLE}"`, RECORD_FILE);
  if (!text) return undefined;
  const built = JSON.parse(text);
  const environment = await readEnvironment(upload, HUB_PLAN.validate(built.plan, "the session's plan"), built.script);
  const now = digests(environment);
  if (now.python !== built.python) {
    return { relaunch: "it now needs another Python, conda packages or a CUDA toolchain" };
  }
  if (now.packages === built.packages) return undefined;

  const installers = [projectInstaller(environment), ...environment.pip.length > 0 ? [pipInstaller(environment)] : []];
  const lines = [
    "set -e",
    ...installers.flatMap(replay),
    editableInstall(environment) ?? "",
    `${write(JSON.stringify({ ...built, ...now }))} > "$1"`,
  ];
  const save = `cat > "$1" && printf %s "$1"`;
  const script = await shell(modal, sandboxId, save, `${SUPERVISOR_FOLDER}/update.sh`, lines.join("\n"));
  return { command: ["sh", script, posix.join(posix.dirname(script), posix.basename(RECORD_FILE))] };
}

/** `python` changes when only a new image will do, and `packages` when the installer has to run again. */
function digests(environment: Environment): { python: string; packages: string } {
  const digest = (value: unknown): string => createHash("sha256").update(JSON.stringify(value)).digest("hex");
  const files = Object.entries(projectInstaller(environment)).map((
    [path, content],
  ) => [path, typeof content === "string" ? content : content.size]);
  return { python: digest([environment.image, creation(environment)]), packages: digest(files) };
}

/** The lines that put an installer's files in a new folder, and run it there. Archives are in the workspace already. */
function replay(installer: Installer): string[] {
  const files = Object.entries(installer).map(([path, content]) => {
    const [folder, file] = [posix.dirname(path), path].map((each) => `"$into"/${shellQuote(each)}`);
    const make = typeof content === "string" ? `${write(content)} >` : `cp ./${shellQuote(path)}`;
    return `mkdir -p ${folder} && ${make} ${file}`;
  });
  return ["into=$(mktemp -d)/m-gpux-project", ...files, `(cd "$into" && sh ${INSTALL_SCRIPT})`];
}

function write(text: string): string {
  return `printf %s '${Buffer.from(text).toString("base64")}' | base64 -d`;
}

function shell(modal: Modal, sandboxId: string, command: string, path: string, input = ""): Promise<string> {
  return attempt(modal, "check the session's packages", async () => {
    const sandbox = await modal.sdk.sandboxes.fromId(sandboxId);
    try {
      const process = await sandbox.exec(["sh", "-c", command, "sh", path], { stderr: "ignore" });
      for (const part of input.match(/[^]{1,500000}/gu) ?? []) await process.stdin.writeText(part);
      await process.stdin.close();
      const output = await process.stdout.readText();
      if (await process.wait() !== 0) {
        throw new CliError(`Cannot use ${path} in the session`, { nextStep: "Try again." });
      }
      return output;
    } finally {
      sandbox.detach();
    }
  });
}
