// pip's requirements format. The lines are passed on without comments, so that editing a comment rebuilds nothing.

import { posix } from "node:path";
import { appliesOnLinux, isLocalPath, parseRequirement } from "../requirement.ts";
import { repairFrozen } from "./frozen.ts";
import { addArchives, addLocal } from "./project.ts";
import { pathFrom, type Reading, unreadable } from "./reading.ts";

type List = "requirements" | "constraints";

const MAX_FILES = 50;
const OPTION = /^(-[rcefi]|--[a-z-]+)[ =]*(.*)$/;
const LONG_NAMES = new Map(
  Object.entries({ r: "requirement", c: "constraint", e: "editable", f: "find-links", i: "index-url" }),
);
const PASSED_ON = ["index-url", "extra-index-url", "no-index", "find-links", "no-binary", "only-binary", "pre"];
const NEEDLESS = ["prefer-binary", "require-hashes", "use-feature", "trusted-host"];
const MISTAKES: [line: RegExp, reason: string, nextStep: string][] = [
  [/^Package Version\b/, "it is the table that `pip list` prints", "Save the output of `pip freeze` instead"],
  [/^[!%]?(pip3?|conda) install /, "it is a command", "Keep only the names of the packages, one on each line"],
  [/^(<{7}|={7})/, "it is left from a merge conflict", "Settle the conflict"],
  [/^[\w.-]+ ?= ?\d/, "it has = where pip needs ==", "Correct it"],
];

export async function readRequirements(reading: Reading, file: string, list: List = "requirements"): Promise<void> {
  await readLines(reading, file, await reading.source(file), list, new Set([`${list} ${file}`]));
}

/** Reads a text that stands in `file`. `seen` holds the files that are being included. */
export async function readLines(
  reading: Reading,
  file: string,
  text: string,
  list: List = "requirements",
  seen: Set<string> = new Set(),
): Promise<void> {
  async function include(written: string, into: List): Promise<void> {
    const path = pathFrom(posix.dirname(file), written);
    if (seen.has(`${into} ${path}`)) return;
    if (seen.add(`${into} ${path}`).size > MAX_FILES) {
      throw unreadable(file, `it includes more than ${MAX_FILES} files`, "Merge some of them");
    }
    await readLines(reading, path, await reading.source(path), into, seen);
  }

  for (const [number, line] of logicalLines(text)) {
    const [, flag = "", rest = ""] = line.match(OPTION) ?? [];
    const option = LONG_NAMES.get(flag.slice(1)) ?? flag.slice(2);
    const value = rest.replace(/^(["'])(.*)\1$/, "$2");
    if (/\$\{\w+\}/.test(line.replace("${PROJECT_ROOT}", ""))) {
      reading.notices.add(`${file}: line ${number} uses a variable, and the image's build has none of yours.`);
    }
    if (option === "requirement" || option === "constraint") {
      if (value.includes("://")) reading[list].push(line);
      else await include(value, option === "constraint" ? "constraints" : list);
    } else if (option === "find-links" && (isLocalPath(value) || !value.includes(":"))) {
      const path = pathFrom(posix.dirname(file), value);
      if (addArchives(reading, path, file)) reading[list].push(`--find-links ./${path}`);
    } else if (PASSED_ON.includes(option)) reading[list].push(line);
    else if (NEEDLESS.includes(option)) reading.notices.add(`${file}: uv does not use --${option}.`);
    else if (!await addRequirement(reading, file, option === "editable" ? editable(value) : line, list)) {
      // The line is not repeated: the file may turn out to hold secrets.
      const [, reason = "it is not a requirement", nextStep] = MISTAKES.find(([kind]) => kind.test(line)) ?? [];
      throw unreadable(`line ${number} of ${file}`, reason, nextStep);
    }
  }
}

/** Returns false if the line is no requirement. */
async function addRequirement(reading: Reading, file: string, line: string, list: List): Promise<boolean> {
  const requirement = parseRequirement(line);
  if (!requirement) return false;
  if (!appliesOnLinux(requirement)) return true;
  const repair = repairFrozen(requirement);
  if (repair) {
    reading.notices.add(`${file}: ${repair.notice}`);
    return repair.line === "" || await addRequirement(reading, file, repair.line, list);
  }
  if (requirement.location && isLocalPath(requirement.location)) {
    // pip takes such a path from the folder that it runs in. Many a README first changes to the file's own.
    const paths = [".", posix.dirname(file)].map((folder) => pathFrom(folder, requirement.location ?? ""));
    const path = paths.find((each) => reading.below(each).length > 0) ?? paths[0] ?? "";
    await addLocal(reading, path, requirement.extras, file);
    if (reading.files[path]) reading[list].push(`./${path}${requirement.marker ? ` ; ${requirement.marker}` : ""}`);
    return true;
  }
  reading[list].push(requirement.text);
  if (list === "requirements") reading.declared.push(requirement);
  else if (requirement.version) reading.locked.set(requirement.name, requirement.version);
  return true;
}

/** uv takes `-e` only for a folder, and a repository that nobody can edit in the image needs none. */
function editable(target: string): string {
  return /^[\w-][\w.-]*(\[.*\])?$/.test(target) ? `./${target}` : target;
}

/** Each with the number of the line that it starts on. */
function logicalLines(text: string): [number, string][] {
  const lines: [number, string][] = [];
  let continued: [number, string] | undefined;
  for (const [index, raw] of text.split("\n").entries()) {
    const part = raw.replace(/[\u200b\ufeff]/g, "").replace(/(^|\s)#.*/s, "").trim();
    const line: [number, string] = [continued?.[0] ?? index + 1, (continued?.[1] ?? "") + part.replace(/\\$/, "")];
    continued = part.endsWith("\\") ? line : undefined;
    if (!continued) lines.push(line);
  }
  return [...lines, ...continued ? [continued] : []]
    .map(([number, line]): [number, string] => [number, line.replace(/\s+/g, " ").trim()]).filter(([, line]) => line);
}
