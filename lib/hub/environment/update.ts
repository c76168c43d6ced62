// Bringing a running session's packages up to date with the folder.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { posix } from "node:path";
import { shellQuote } from "../../base/quoting.ts";
import { HUB_PLAN } from "../plan/plan.ts";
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

/** It says what a session was built from, until an update leaves a file that says otherwise. */
const RECORD_VARIABLE = "MGPUX_ENVIRONMENT";

/**
 * `script` installs the change when it is run in the workspace, after the upload, and writes the new record to the file
 * that its argument names. Otherwise `relaunch` says why it cannot be installed.
 */
export type DependencyChange = { script: string } | { relaunch: string };

/** The variable from which `dependencyChange` later learns how a session's packages were chosen. */
export function buildRecord(environment: Environment): Variables {
  const { gpu, python, torch, image, project, requirements, extras, groups, pip, vars } = environment.plan;
  const plan = { gpu, python, torch, image, project, requirements, extras, groups, pip, vars: buildVariables(vars) };
  return { [RECORD_VARIABLE]: JSON.stringify({ plan, script: scriptOf(environment.plan), ...digests(environment) }) };
}

/** Compares the folder's dependencies with those of a session's record. Undefined if they are the same. */
export async function dependencyChange(record: string, upload: Upload): Promise<DependencyChange | undefined> {
  if (!record) return undefined;
  const built = JSON.parse(record);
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
  return { script: lines.join("\n") };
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
