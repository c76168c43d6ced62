import { usageError } from "../base/errors.ts";
import { quote } from "../base/quantities.ts";

/** What `--name` is when it is left out. */
export const DEFAULT_NAME = "llm-api";

const PREFIX = "m-gpux-";
/** Modal allows 64 characters for the app's whole name. */
const MAX_NAME_LENGTH = 64 - PREFIX.length;

/** Reads a deployment's name. The app's whole name, as `status` lists it, means the same. */
export function parseName(text: string): string {
  const name = text.trim().replace(/^(m-gpux-)+/, "");
  if (name.length <= MAX_NAME_LENGTH && /^[A-Za-z0-9][\w.-]*$/.test(name)) return name;
  throw usageError(
    `${quote(text)} cannot name a deployment`,
    `Use up to ${MAX_NAME_LENGTH} letters, digits, dashes, dots and underscores, starting with a letter or digit.`,
  );
}

/** The name of the Modal app. */
export function appNameOf(name: string): string {
  return PREFIX + name;
}

/** What `--name` calls an app. */
export function nameOf(appName: string): string {
  return appName.slice(PREFIX.length);
}
