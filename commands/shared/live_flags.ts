import { usageError } from "../../lib/base/errors.ts";
import { parseDuration, quote } from "../../lib/base/quantities.ts";
import { flag, withDefault } from "../framework/mod.ts";

const MIN_SECONDS = 1;
const MAX_SECONDS = 3600;

/** The flags of a live view. `interval` is in milliseconds. */
export const liveFlags = {
  once: flag.switch("Print one reading and exit; implied by --json and by a pipe"),
  interval: withDefault("2s", flag.value("TIME", "How often to refresh, from 1s to 1h", parseInterval)),
};

/** A bare number is seconds, as for `watch` and `top`. */
function parseInterval(text: string): number {
  const seconds = /^\s*\d{1,9}(\.\d{1,9})?\s*$/.test(text) ? Number(text) : parseDuration(text);
  if (seconds >= MIN_SECONDS && seconds <= MAX_SECONDS) return seconds * 1000;
  throw usageError(`${quote(text)} is not between 1 second and 1 hour`, "Write it as 2s, 30s or 5m.");
}
