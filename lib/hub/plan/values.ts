// Readers of single values, shared by the flags and the plan's fields. Each returns the usual spelling.

import { usageError } from "../../base/errors.ts";
import { formatDuration, parseDuration, quote } from "../../base/quantities.ts";
import { formatGpu, parseGpu } from "../../cost/gpus.ts";
import { holdsLogin, isLocalPath, normalName } from "../environment/requirement.ts";

export const MODES = ["jupyter", "run", "shell", "web-shell"] as const;
export type Mode = typeof MODES[number];

export const PYTHON_VERSIONS = ["3.10", "3.11", "3.12", "3.13", "3.14"] as const;
export const PYTHON_CHOICES = [...PYTHON_VERSIONS, "auto"] as const;
export const NO_GPU = "none";

/** The longest life that Modal gives a sandbox. */
export const MAX_SESSION_SECONDS = 24 * 3600;
/** For all attempts together. It is well within the life of a job's watcher. */
const MAX_JOB_SECONDS = 7 * MAX_SESSION_SECONDS;
export const MAX_RESTARTS = 100;
const MAX_TEXT_LENGTH = 1024;

export function parseGpuChoice(text: string): string {
  return /^\s*(none|cpu)\s*$/i.test(text) ? NO_GPU : formatGpu(parseGpu(text));
}

export function parseIdle(text: string): string {
  const isOff = /^\s*(off|never)\s*$/i.test(text) || parseDuration(text) === 0;
  if (isOff) return "off";
  const seconds = parseDuration(text);
  if (seconds >= 1 && seconds <= MAX_SESSION_SECONDS) return formatDuration(seconds);
  throw usageError(`${quote(text)} is not from 1s to 24h`, "Modal ends every sandbox within 24 hours.");
}

export function parseMaxTime(text: string): string {
  const seconds = parseDuration(text);
  if (seconds >= 1 && seconds <= MAX_JOB_SECONDS) return formatDuration(seconds);
  throw usageError(`${quote(text)} is not from 1s to 7d`, "More than 24h also needs `hub run --restarts`.");
}

/** The address of `--notify`. It is a secret, so no message repeats it. */
export function parseNotifyUrl(text: string): string {
  const url = URL.parse(text.trim());
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url.href;
  throw usageError(
    "That is not a web address without a login in it",
    "Give a webhook of Slack or Discord, or a topic of ntfy, starting with https://.",
  );
}

/** The name of a Modal secret or volume. */
export function parseObjectName(text: string): string {
  if (/^[\w.-]{1,63}$/.test(text.trim())) return text.trim();
  // The text is not repeated: people write KEY=value here.
  throw usageError(
    "That is not the name of a Modal secret or volume",
    "A name has up to 63 letters, digits, dots, dashes and underscores. Secrets are made at https://modal.com/secrets.",
  );
}

export function parsePackage(text: string): string {
  const line = text.trim();
  if (holdsLogin(line)) {
    throw usageError("A package's address has a password in it", "A plan holds no secrets: use requirements.txt.");
  }
  if (/^[a-z\d][ -~]*$/i.test(line) && line.length <= MAX_TEXT_LENGTH && !isLocalPath(line) && !/\\$| -/.test(line)) {
    return line;
  }
  throw usageError(
    `${quote(text)} is not a package`,
    "Write it as pip takes it, such as 'numpy>=2'. Options go in requirements.txt.",
  );
}

/** The name of an extra or a dependency group. */
export function parseFeature(text: string): string {
  if (/^[a-z\d][\w.-]{0,63}$/i.test(text.trim())) return normalName(text.trim());
  throw usageError(`${quote(text)} is not the name of an extra or a group`, "Give each name a flag of its own.");
}

export function parseAptPackage(text: string): string {
  if (/^[a-z\d][a-z\d+.-]{0,99}[a-z\d+](=[\w.+:~-]{1,100})?$/.test(text.trim())) return text.trim();
  throw usageError(`${quote(text)} is not the name of a Debian package`, "Write it as --apt sox --apt libaio-dev.");
}

export function parseImage(text: string): string {
  if (
    /^[a-z\d][a-z\d._:/-]{0,255}(:\w[\w.-]{0,127})?(@sha256:[\da-f]{64})?$/.test(text.trim()) && !text.includes("//")
  ) {
    return text.trim();
  }
  // The text is not repeated: it may hold a login.
  throw usageError("That is not the name of a public image", "Write it as nvidia/cuda:12.8.1-devel-ubuntu22.04.");
}

/** A path that stays inside the folder, with forward slashes. */
export function parseInnerPath(text: string): string {
  const names = text.split("/").filter((name) => name !== "" && name !== ".");
  const leaves = /^(\/|[a-z]:)/i.test(names[0] ?? "") || text.startsWith("/") || text.split(/[/\\]/).includes("..");
  if (names.length > 0 && !leaves && !text.includes("\0") && text.length <= MAX_TEXT_LENGTH) return names.join("/");
  throw usageError(`${quote(text)} is not a path inside this folder`, "Run m-gpux from a folder that holds it.");
}
