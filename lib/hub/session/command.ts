// What a session runs for a plan's script or command.

import { usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import { shellQuote } from "../../base/quoting.ts";
import type { HubPlan } from "../plan/plan.ts";
import { SUPERVISOR_FOLDER, TOOLS_FOLDER } from "./paths.ts";

type Work = Pick<HubPlan, "script" | "args" | "command">;

const ASSIGNMENT = /^[A-Za-z_]\w*=/;
const SCRIPT = /\.(py|(ba)?sh|ipynb)$/i;

export function commandOf({ script, args = [], command = [] }: Work): string[] {
  if (script !== undefined) return scriptCommand(script, args);
  const [program = "", ...rest] = command;
  // As a README has it: `CUDA_VISIBLE_DEVICES=0 python train.py`.
  if (ASSIGNMENT.test(program)) return ["env", ...command];
  return SCRIPT.test(program) && isInside(program) ? scriptCommand(program.replace(/^\.\//, ""), rest) : command;
}

/** The file of the folder that the work starts with, if that is plain. `direct` is false after `python` or `bash`. */
export function entryOf({ script, command = [] }: Work): { path: string; direct: boolean } | undefined {
  if (script !== undefined) return { path: script, direct: true };
  const [program = "", ...rest] = command.slice(command.findIndex((word) => !ASSIGNMENT.test(word)));
  const direct = SCRIPT.test(program) || program.includes("/");
  const [first = ""] = rest.filter((word) => word !== "-u");
  const path = direct ? program : /^(python[\d.]*|bash|sh)$/.test(program) && SCRIPT.test(first) ? first : "";
  return path && isInside(path) ? { path: path.replace(/^(\.\/)+/, ""), direct } : undefined;
}

/** @throws {CliError} If the words were quoted as one, which only a shell could run. */
export function checkCommand([program = ""]: string[]): void {
  if (/^\S+$/.test(program) || ASSIGNMENT.test(program) || program.startsWith("./")) return;
  throw usageError(
    `${quote(program)} is not the name of a program`,
    `Leave the quotes out. For a pipe or &&, write: -- bash -c ${shellQuote(program)}`,
  );
}

function isInside(path: string): boolean {
  return !/^[/-]/.test(path) && !path.split("/").includes("..");
}

/** The dot keeps a name that starts with a dash from being read as an option. */
function scriptCommand(script: string, args: string[]): string[] {
  const path = `./${script}`;
  if (/\.py$/i.test(script)) return ["python", path, ...args];
  if (/\.(ba)?sh$/i.test(script)) return ["bash", path, ...args];
  if (/\.ipynb$/i.test(script)) {
    return [`${TOOLS_FOLDER}/bin/python`, `${SUPERVISOR_FOLDER}/run_notebook.py`, path, ...args];
  }
  return [path, ...args];
}
