/** Tokens that Modal's own proxy takes in front of a function. They belong to the workspace, and outlive any app. */
import type { Modal } from "./client.ts";
import { attempt, orMissing } from "./errors.ts";
import { retrying } from "./retry.ts";

export interface ProxyToken {
  id: string;
  /** Need not be unique. */
  name: string;
  /** Whether it opens only the environments that it was given, as in a workspace with roles. */
  scoped: boolean;
}

export async function listProxyTokens(modal: Modal): Promise<ProxyToken[]> {
  const { tokens } = await attempt(modal, "list proxy tokens", () => retrying(() => modal.rpc.webhookTokenList({})));
  return tokens.map(({ tokenId, name, scoped }) => ({ id: tokenId, name, scoped }));
}

/** Modal shows the secret only this once. */
export async function createProxyToken(modal: Modal, name: string): Promise<{ id: string; secret: string }> {
  const made = await attempt(modal, "make a proxy token", () => modal.rpc.webhookTokenCreate({ name }));
  return { id: made.tokenId, secret: made.tokenSecret };
}

/** Where tokens are scoped, a new one opens nothing until it is given an environment. Elsewhere this does nothing. */
export async function scopeProxyToken(modal: Modal, tokenId: string, environmentId: string): Promise<void> {
  if (!(await listProxyTokens(modal)).some(({ id, scoped }) => id === tokenId && scoped)) return;
  await attempt(modal, "scope a proxy token", () => modal.rpc.webhookTokenEnvironmentAdd({ tokenId, environmentId }));
}

export async function deleteProxyToken(modal: Modal, tokenId: string): Promise<void> {
  const remove = (): Promise<unknown> => retrying(() => orMissing(modal.rpc.webhookTokenDelete({ tokenId })));
  await attempt(modal, `delete the proxy token ${tokenId}`, remove);
}
