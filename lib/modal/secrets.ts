import type { Modal } from "./client.ts";
import { attempt, orMissing } from "./errors.ts";
import { Creation } from "./protocol.ts";

/** Creates or replaces a named secret, and returns its id. Only containers that start afterwards see the values. */
export async function putSecret(modal: Modal, name: string, values: Record<string, string>): Promise<string> {
  const { secretId } = await attempt(modal, `store the secret "${name}"`, () =>
    modal.rpc.secretGetOrCreate({
      deploymentName: name,
      environmentName: modal.environment,
      objectCreationType: Creation.overwrite,
      envDict: values,
    }));
  return secretId;
}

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
