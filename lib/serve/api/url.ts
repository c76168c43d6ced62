import { usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";

const MAX_URL_LENGTH = 2048;

/** Reads a server's address as people paste it, with or without `/v1`. The result has neither that nor a last slash. */
export function parseServerUrl(text: string): string {
  const typed = text.trim();
  const bareLoopback = /^(localhost|127(\.\d+){3}|\[::1\]):\d/i.test(typed);
  const url = typed.length <= MAX_URL_LENGTH ? URL.parse(bareLoopback ? `http://${typed}` : typed) : null;
  if (url?.username || url?.password || url?.search) {
    throw usageError("The URL has a user name, a password or a query", "Give the server's address alone.");
  }
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw usageError(`${quote(text)} is not an http or https URL`, "Write it as http://127.0.0.1:8000.");
  }
  return url.origin + url.pathname.replace(/\/{2,}/g, "/").replace(/(\/v1(\/chat\/completions|\/models)?)?\/?$/, "");
}

/** Whether a host name, as typed or as in a URL, means this machine alone. */
export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1|\[::1\])$/i.test(host);
}
