/** What lets a gate, and nothing else, reach its engine: a proxy token for Modal, and a secret for the engine itself. */
import { GATE_VARIABLES } from "../../../proxy/formats/deployment.ts";
import { CliError, messageOf } from "../../base/errors.ts";
import { APP_PREFIX, appTags, listApps } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { currentEnvironment, listEnvironments } from "../../modal/environments.ts";
import { isTransient } from "../../modal/errors.ts";
import {
  createProxyToken,
  deleteProxyToken,
  listProxyTokens,
  type ProxyToken,
  scopeProxyToken,
} from "../../modal/proxy_tokens.ts";
import { createAppSecret } from "../../modal/secrets.ts";
import { readSettings } from "./deployments.ts";

export const TOKENS_PAGE = "https://modal.com/settings/proxy-auth-tokens";

/** Ids of objects on Modal. The values are in the two secrets alone, and cannot be read back. */
export interface Credentials {
  tokenId: string;
  /** Holds the token and the engine's secret. */
  gateSecretId: string;
  /** Holds the engine's secret alone. */
  engineSecretId: string;
}

/** @param onToken Told at once, since the token must be deleted if anything after it fails. */
export async function makeCredentials(
  modal: Modal,
  app: { id: string; name: string },
  onToken: (id: string) => void,
): Promise<Credentials> {
  const environment = await currentEnvironment(modal);
  const token = await createProxyToken(modal, tokenName(app.name, environment?.name)).catch(offerNoGate);
  onToken(token.id);
  await scopeProxyToken(modal, token.id, environment?.id ?? "").catch(offerNoGate);
  const shared = { [GATE_VARIABLES.secret]: crypto.getRandomValues(new Uint8Array(32)).toHex() };
  const forModal = { [GATE_VARIABLES.tokenId]: token.id, [GATE_VARIABLES.tokenSecret]: token.secret };
  const [gateSecretId, engineSecretId] = await Promise.all([
    createAppSecret(modal, app.id, { ...forModal, ...shared }),
    createAppSecret(modal, app.id, shared),
  ]);
  return { tokenId: token.id, gateSecretId, engineSecretId };
}

/** Whether credentials still work: anyone in the workspace may have deleted their token. */
export async function areUsable(modal: Modal, { tokenId }: Credentials): Promise<boolean> {
  return (await listProxyTokens(modal)).some(({ id }) => id === tokenId);
}

/** A token that stays behind costs nothing, so a failure is only a warning. */
export async function dropTokens(
  modal: Modal,
  ids: (string | undefined)[],
  warn: (message: string) => void,
): Promise<void> {
  const report = (error: unknown): void =>
    warn(`${messageOf(error)}. Nothing uses it any more: delete it at ${TOKENS_PAGE}.`);
  await Promise.all([...new Set(ids)].map((id) => id && deleteProxyToken(modal, id).catch(report)));
}

/** Deletes the token of an app that has been stopped, and any that its exports or killed deploys have left. */
export async function dropTokensOf(
  modal: Modal,
  appName: string,
  inUse: string | undefined,
  warn: (message: string) => void,
): Promise<void> {
  const left = async (): Promise<string[]> => {
    const [tokens, environment] = await Promise.all([listProxyTokens(modal), currentEnvironment(modal)]);
    return tokens.filter(({ name }) => name === tokenName(appName, environment?.name)).map(({ id }) => id);
  };
  const others = await left().catch((error: unknown) =>
    warn(`${messageOf(error)}. \`m-gpux doctor\` finds stray ones.`)
  );
  await dropTokens(modal, [inUse, ...others ?? []], warn);
}

/** Our tokens that no live app uses. Those of an environment that the account cannot see are not judged. */
export async function strayTokens(modal: Modal): Promise<ProxyToken[]> {
  const ours = (await listProxyTokens(modal)).filter(({ name }) => name.startsWith(`${APP_PREFIX}-`));
  if (ours.length === 0) return [];
  const strays = await Promise.all((await listEnvironments(modal)).map(async ({ name: environment }) => {
    const tokens = ours.filter(({ name }) => name.endsWith(tokenName("", environment)));
    const apps = tokens.length > 0 ? await listApps(modal.with({ environment })) : [];
    const used = await Promise.all(apps.map(async ({ id }) => readSettings(await appTags(modal, id))?.tokenId));
    const deploying = apps.filter(({ state }) => state === "initializing").map(({ name }) =>
      tokenName(name, environment)
    );
    return tokens.filter(({ id, name }) => !used.includes(id) && !deploying.includes(name));
  }));
  return strays.flat();
}

/** An export's script names its token in the same way. */
function tokenName(appName: string, environment = ""): string {
  return `${appName} in ${environment}`;
}

function offerNoGate(cause: unknown): never {
  if (!(cause instanceof CliError) || cause.isInterruption || isTransient(cause)) throw cause;
  throw new CliError(cause.message, {
    cause,
    nextStep: "The gate needs one to reach the GPU. Ask an owner of the workspace to allow it, or deploy with " +
      "--no-gate: any request to the URL then wakes the GPU, and there can be no dollar cap.",
  });
}
