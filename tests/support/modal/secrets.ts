import { Creation, getOrCreate, invalid, notFound } from "./rules.ts";

/** Secrets: `{ id, name, values }`. */
export function install(modal) {
  modal.addSecret = (name, values, { workspace = modal.workspace, environment = workspace.environments[0] } = {}) =>
    modal.add("st", { workspace, environment, name, values });

  modal.handle({
    SecretGetOrCreate(request, call) {
      const { envDict: values, objectCreationType, requiredKeys } = request;
      Object.keys(values).forEach(checkKey);
      const appId = objectCreationType === Creation.ownedByApp ? request.appId : undefined;
      const create = (fields) => modal.add("st", { ...fields, values, appId });
      const secret = getOrCreate(modal, request, call, { kind: "Secret", prefix: "st", create });
      if (objectCreationType === Creation.overwrite) secret.values = values;
      for (const key of requiredKeys) if (!(key in secret.values)) notFound(`Secret is missing key ${key}`);
      return { secretId: secret.id, metadata: { name: secret.name } };
    },
    SecretUpdate({ secretId, updates }, call) {
      const { values } = modal.get(call, "st", secretId);
      for (const { key, value } of updates) {
        checkKey(key);
        if (value === undefined) delete values[key];
        else values[key] = value;
      }
    },
    SecretDelete: ({ secretId }, call) => modal.delete(modal.get(call, "st", secretId)),
  });
}

function checkKey(key) {
  if (!/^[A-Za-z_]\w*$/.test(key)) invalid(`Secret key name '${key}' is invalid for environment variables`);
}
