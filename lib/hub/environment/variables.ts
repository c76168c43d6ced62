// A session's variables: plain ones from `--var`, which a plan holds, and secret ones from `--dotenv`, which none does.

import { type CliError, usageError } from "../../base/errors.ts";
import { readText } from "../../base/files.ts";
import { redact } from "../../base/quoting.ts";
import { holdsLogin } from "./requirement.ts";

export type Variables = Record<string, string>;

/** Tokens that the wizard offers to send, if this computer has them. */
export const OFFERED_TOKENS = ["HF_TOKEN", "WANDB_API_KEY"];

const MAX_DOTENV_BYTES = 64 * 1024;
const MAX_VALUE_BYTES = 32 * 1024;
const SECRET_NAME = /(^|_)((?<!(PAD|EOS|BOS|UNK|MASK|SEP|CLS)_)TOKEN|(API|ACCESS|SECRET)_?KEY|SECRET|PASSWORD)$/i;
/** A value from another machine would hide the image's programs. */
const RESERVED = /^(PATH|PYTHONHOME|UV_PYTHON|UV_PROJECT_ENVIRONMENT)$/;
/** These steer how a package compiles. Any other would rebuild the image for nothing. */
const FOR_BUILDS =
  /^(CMAKE_\w+|FORCE_CMAKE|MAX_JOBS|TORCH_CUDA_ARCH_LIST|FLASH_ATTENTION_\w+|DS_BUILD_\w+|MAMBA_\w+_BUILD)=/;
const ASSIGNMENT =
  /[^\S\n]*(?:export[^\S\n]+)?([a-z_]\w*)[^\S\n]*=[^\S\n]*(?:"((?:\\.|[^"\\])*)"|'([^']*)'|([^"'\s][^\n]*?)??)(?:[^\S\n]+#[^\n]*|(?<=\s)#[^\n]*|[^\S\n]*)(?:\n|$)|[^\S\n]*(?:#[^\n]*)?(?:\n|$)/isy;

/** Checks one `NAME=VALUE`. No message repeats the value. */
export function parseVariable(text: string): string {
  const [, name, value = ""] = text.match(/^([a-z_]\w*)=(.*)$/is) ?? [];
  if (!name) throw usageError("A variable is not written as NAME=VALUE", "Write it as --var WANDB_MODE=offline.");
  checkVariable(name, value);
  if ((SECRET_NAME.test(name) && value.length >= 8) || redact(value) !== value || holdsLogin(value)) {
    throw usageError(`${name} looks like a secret, and a plan holds none`, "Put it in a file, and pass --dotenv FILE.");
  }
  return text;
}

/** Of two with one name, the later counts. */
export function variablesOf(assignments: string[]): Variables {
  return Object.fromEntries(assignments.map((text) => text.split(/=(.*)/s, 2)));
}

export function buildVariables(assignments: string[]): string[] {
  return assignments.filter((text) => FOR_BUILDS.test(text));
}

export async function readDotenv(path: string): Promise<Variables> {
  const text = await readText(path, MAX_DOTENV_BYTES);
  if (text === undefined) throw usageError(`Cannot find ${path}`, "Check the name that --dotenv gives.");
  const variables = new Map<string, string>();
  const expand = (value: string): string =>
    value.replace(/\$\{(\w+)(?::-([^}]*))?\}/g, (_, name: string, fallback?: string) => {
      const found = variables.get(name) || fallback;
      if (found === undefined && !variables.has(name)) {
        throw badDotenv(
          path,
          `it uses \${${name}}, which it does not set`,
          "Write the value out: no variable of this computer is sent.",
        );
      }
      return found ?? "";
    });

  const pattern = new RegExp(ASSIGNMENT);
  while (pattern.lastIndex < text.length) {
    const start = pattern.lastIndex;
    const [whole, name, double, single, bare = ""] = pattern.exec(text) ?? [];
    if (whole === undefined) {
      const line = text.slice(0, start).split("\n").length;
      throw badDotenv(path, `line ${line} is not NAME=VALUE, or leaves a quote open`);
    }
    if (!name) continue;
    const value = single ??
      expand(double?.replace(/\\([n"\\])/g, (_, sign: string) => sign === "n" ? "\n" : sign) ?? bare);
    checkVariable(name, value);
    variables.set(name, value);
  }
  if (variables.size === 0) throw badDotenv(path, "it sets no variable");
  return Object.fromEntries(variables);
}

function checkVariable(name: string, value: string): void {
  if (RESERVED.test(name)) {
    throw usageError(`Cannot set ${name}: the image needs its own`, "Leave it out, or set it in your script.");
  }
  if (value.includes("\0") || !value.isWellFormed() || new TextEncoder().encode(value).length > MAX_VALUE_BYTES) {
    throw usageError(`Cannot set ${name}: its value is not a text of up to 32 KiB`, "Put it in a file of the project.");
  }
}

function badDotenv(path: string, reason: string, nextStep = "Each line is written as NAME=VALUE."): CliError {
  return usageError(`Cannot read ${path}: ${reason}`, nextStep);
}
