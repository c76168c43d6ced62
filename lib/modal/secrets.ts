import type { Modal } from "./client.ts";
import { attempt, orMissing } from "./errors.ts";
import { Creation } from "./protocol.ts";

/** The id of a named secret, if there is one. Its values cannot be read back. */
export async function findSecret(modal: Modal, name: string): Promise<string | undefined> {
  const request = { deploymentName: name, environmentName: modal.environment, objectCreationType: Creation.lookUp };
  const found = await attempt(
    modal,
    `look up the secret "${name}"`,
    () => orMissing(modal.rpc.secretGetOrCreate(request)),
  );
  return found?.secretId;
}

/** A secret with no name. It ends with its app, and only that app's functions can have it. Returns its id. */
export async function createAppSecret(modal: Modal, appId: string, values: Record<string, string>): Promise<string> {
  const request = {
    appId,
    environmentName: modal.environment,
    objectCreationType: Creation.ownedByApp,
    envDict: values,
  };
  return (await attempt(modal, "store a secret", () => modal.rpc.secretGetOrCreate(request))).secretId;
}
