import { CliError, messageOf } from "../../base/errors.ts";
import { pollUntil } from "../../base/waiting.ts";
import type { Modal } from "../../modal/client.ts";
import { ask } from "./control.ts";
import { JUPYTER_PORT } from "./paths.ts";
import type { Session } from "./sessions.ts";

const START_TIMEOUT_MS = 180_000;
const REQUEST_TIMEOUT_MS = 10_000;
const RETRY_MS = 300;

/**
 * Tells a session that someone has come for it, and returns its link once that answers; a session without Jupyter has
 * none. The token in it is made inside the sandbox and stored nowhere else.
 */
export async function claim(modal: Modal, session: Session, signal: AbortSignal): Promise<string | undefined> {
  const { token } = await ask(modal, session, "claim");
  if (typeof token !== "string") return undefined;
  const tunnels = await (await modal.sdk.sandboxes.fromId(session.sandboxId)).tunnels();
  const origin = tunnels[JUPYTER_PORT]?.url;
  if (!origin) throw new Error("Modal gave it no tunnel");

  const call = (path: string, method = "GET"): Promise<unknown> =>
    callJupyter(`${origin}${path}`, { method, token, signal });
  await untilAnswered(session, () => call("/api/status"), signal);
  if (session.mode !== "web-shell") return `${origin}/lab?token=${token}`;
  const [open] = await call("/api/terminals") as { name: string }[];
  const { name } = open ?? await call("/api/terminals", "POST") as { name: string };
  return `${origin}/terminals/${encodeURIComponent(name)}?token=${token}`;
}

async function untilAnswered({ name }: Session, request: () => Promise<unknown>, signal: AbortSignal): Promise<void> {
  let cause: unknown;
  const isAnswered = (): Promise<boolean> => request().then(() => true, (error) => (cause = error, false));
  if (await pollUntil(isAnswered, { everyMs: RETRY_MS, timeoutMs: START_TIMEOUT_MS, signal })) return;
  throw new CliError(`Cannot reach Jupyter in "${name}": ${messageOf(cause)}`, {
    cause,
    nextStep: `See \`m-gpux hub logs ${name}\`, and check that your network allows *.modal.host.`,
  });
}

/** The token goes in a header, so that no error can quote it. */
async function callJupyter(
  url: string,
  { method, token, signal }: { method: string; token: string; signal: AbortSignal },
): Promise<unknown> {
  const response = await fetch(url, {
    method,
    headers: { Authorization: `token ${token}` },
    signal: AbortSignal.any([signal, AbortSignal.timeout(REQUEST_TIMEOUT_MS)]),
  });
  const text = await response.text();
  if (!response.ok) throw new Error(`it answered with status ${response.status}`);
  return JSON.parse(text);
}
