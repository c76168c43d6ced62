import { pollUntil } from "../base/waiting.ts";
import { createModal, type Middleware, type Modal } from "../modal/client.ts";
import { attempt, ModalError } from "../modal/errors.ts";
import { retrying } from "../modal/retry.ts";
import type { Token } from "./token_text.ts";

export interface LoginOptions {
  serverUrl?: string;
  signal: AbortSignal;
  /** Receives the page where the user approves the login, and the code that the page may ask for. */
  onPage(url: string, code: string): void;
}

const LOGIN_TIMEOUT_MS = 15 * 60_000;
const CREDENTIAL_HEADERS = ["x-modal-token-id", "x-modal-token-secret", "x-modal-auth-token"];

/** The name of the client's workspace. Asking for it proves the token. */
export async function workspaceOf(modal: Modal): Promise<string> {
  return (await attempt(modal, "verify the token", () => modal.rpc.workspaceNameLookup({}))).username;
}

/** When the client's token stops working. Undefined if it never does, or Modal will not say: it is only for a notice. */
export async function tokenExpiry(modal: Modal): Promise<Date | undefined> {
  const info = await modal.rpc.tokenInfoGet({}, { timeoutMs: 5000 }).catch(() => modal.signal?.throwIfAborted());
  return info?.expiresAt?.getTime() ? info.expiresAt : undefined;
}

/** Has Modal issue a new token once the user approves in a browser, which may be on another machine. */
export async function logInWithBrowser({ serverUrl, signal, onPage }: LoginOptions): Promise<Token> {
  const nobody = { name: "", tokenId: "none", tokenSecret: "none", serverUrl };
  const modal = await createModal(nobody, { signal, middleware: [withoutCredentials] });

  // Modal's page asks this listener for the id, to tell that browser and terminal are on one machine.
  let flowId = "";
  await using listener = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(flowId, { headers: { "Access-Control-Allow-Origin": "*" } }),
  );

  return await attempt(modal, "sign in", async () => {
    const flow = await modal.rpc.tokenFlowCreate({ utmSource: "m-gpux", localhostPort: listener.addr.port });
    flowId = flow.tokenFlowId;
    onPage(flow.webUrl, flow.code);
    const request = { tokenFlowId: flowId, waitSecret: flow.waitSecret, timeout: 40 };
    const token = await pollUntil(async () => {
      const { timeout, tokenId, tokenSecret } = await retrying(() => modal.rpc.tokenFlowWait(request), signal);
      return !timeout && { tokenId, tokenSecret };
    }, { everyMs: 0, timeoutMs: LOGIN_TIMEOUT_MS, signal });
    if (token) return token;
    throw new ModalError("timeout", `Cannot sign in: it was not approved within ${LOGIN_TIMEOUT_MS / 60_000} minutes`, {
      nextStep: "Run `m-gpux account add` again.",
    });
  });
}

/** Headers that drop credentials as the SDK adds them. */
class AnonymousHeaders extends Map<string, string[]> {
  override set(name: string, value: string | string[]): this {
    return CREDENTIAL_HEADERS.includes(name) ? this : super.set(name, [value].flat());
  }
}

/** The SDK sends nothing without a token, and Modal refuses a login that comes with a made-up one. */
const withoutCredentials: Middleware = async function* withoutCredentials(call, options) {
  if (call.method.path.endsWith("/AuthTokenGet")) return { token: "none" } as never;
  // With retries, the SDK would copy the headers into an object of its own before it adds to them.
  const anonymous = { ...options, retries: 0, metadata: new AnonymousHeaders() as unknown as typeof options.metadata };
  return yield* call.next(call.request, anonymous);
};
