// The web pages that a session shows with `--port`, as templates/hub/supervisor/pages.py serves them.

import { pollUntil } from "../../base/waiting.ts";
import type { Modal } from "../../modal/client.ts";
import { FIRST_GATE_PORT } from "../plan/ports.ts";
import { ask } from "./control.ts";
import type { Session } from "./sessions.ts";

const RETRY_MS = 1000;
const REQUEST_TIMEOUT_MS = 20_000;

export interface Page {
  port: number;
  /** Its token is made inside the sandbox, and stored nowhere else. */
  url: string;
}

export async function pagesOf(modal: Modal, session: Session): Promise<Page[]> {
  const sandbox = await modal.sdk.sandboxes.fromId(session.sandboxId);
  const [{ token }, tunnels] = await Promise.all([ask(modal, session, "pages"), sandbox.tunnels()]);
  return (session.ports ?? []).map((port, index) => {
    const origin = tunnels[FIRST_GATE_PORT + index]?.url;
    if (!origin) throw new Error("Modal gave it no tunnel");
    return { port, url: `${origin}/?token=${encodeURIComponent(String(token))}` };
  });
}

/** Whether the user's own program answers at the link within the time. Asking does not keep the session awake. */
export async function answers({ url }: Page, timeoutMs: number, signal: AbortSignal): Promise<boolean> {
  async function isUp(): Promise<boolean> {
    const limit = AbortSignal.any([signal, AbortSignal.timeout(REQUEST_TIMEOUT_MS)]);
    const response = await fetch(url, { redirect: "manual", signal: limit });
    await response.body?.cancel();
    return !response.headers.has("X-Mgpux-Page");
  }
  return await pollUntil(() => isUp().catch(() => false), { everyMs: RETRY_MS, timeoutMs, signal }) ?? false;
}
