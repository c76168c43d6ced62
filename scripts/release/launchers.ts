/**
 * The scripts that start an installed bundle. `deno install` would write ones that need `deno` on the PATH, where
 * `npx deno` leaves none. These use the Deno that installed them, and the PATH's if that one has gone.
 */
import { shellQuote } from "../../lib/base/quoting.ts";

/**
 * No `deno.json` or `package.json` of the user's may apply. The young heap starts at 8 MB, so that a short command
 * ends before its first garbage collection.
 */
const RUN = "run --allow-all --no-config --no-lock --v8-flags=--min-semi-space-size=8";
const NO_DENO = "Cannot start m-gpux: Deno is gone. Install it from https://deno.com, then try again.";

export function posixLauncher(deno: string, main: string): string {
  return `#!/bin/sh
deno=${shellQuote(deno)}
[ -x "$deno" ] || deno=$(command -v deno) || { echo "${NO_DENO}" >&2; exit 1; }
DENO_NO_UPDATE_CHECK=1 exec "$deno" ${RUN} ${shellQuote(main)} "$@"
`;
}

/** `main` is relative to the launcher: cmd.exe reads scripts in a code page that may lack the user's name. */
export function windowsLauncher(deno: string, main: string): string {
  const literal = (path: string): string => path.replaceAll("%", "%%");
  return [
    "@echo off",
    "setlocal",
    'set "DENO_NO_UPDATE_CHECK=1"',
    `set "deno=${literal(deno)}"`,
    'if not exist "%deno%" set "deno=deno"',
    `"%deno%" ${RUN} "%~dp0${literal(main)}" %*`,
    "",
  ].join("\r\n");
}
