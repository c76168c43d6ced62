import { status } from "@grpc/grpc-js";

export { status as Status };

/** Modal's `ObjectCreationType`. */
export const Creation = { lookUp: 0, ifMissing: 1, failIfExists: 2, overwrite: 3, ownedByApp: 4, ephemeral: 5 };

/** An answer other than OK. Anything else that a handler throws is a fault in the stand-in, and fails the test. */
export class Refusal extends Error {
  constructor(code, details) {
    super(details);
    this.code = code;
    this.details = details;
  }
}

export function refuse(code, details) {
  throw new Refusal(code, details);
}

export const invalid = (details) => refuse(status.INVALID_ARGUMENT, details);
export const notFound = (details) => refuse(status.NOT_FOUND, details);

/** An id in Modal's shape: the prefix, then 22 letters and digits. */
export function newId(prefix) {
  return `${prefix}-${crypto.randomUUID().replaceAll("-", "").slice(0, 22)}`;
}

/** The time as Modal gives it, in epoch seconds. */
export const now = () => Date.now() / 1000;

export function checkName(kind, name) {
  if (!/^[\w.-]{1,64}$/.test(name) || /^ap-[a-zA-Z0-9]{22}$/.test(name)) invalid(`Invalid ${kind} name: '${name}'`);
}

export function checkTags(tags) {
  for (const text of Object.entries(tags).flat()) if (!/^[\w.-]{1,63}$/.test(text)) invalid(`Invalid tag: '${text}'`);
}

/** Applies the request's `objectCreationType` to a volume or secret. `create` gets the fields that all objects have. */
export function getOrCreate(modal, request, call, { kind, prefix, create }) {
  const { deploymentName: name, objectCreationType: creation } = request;
  const { workspace } = call;
  const environment = modal.environment(call, request.environmentName);
  if (creation === Creation.ownedByApp) modal.liveApp(call, request.appId);
  if (creation >= Creation.ownedByApp) return create({ workspace, environment, name: "" });

  checkName(kind, name);
  const existing = modal.find(prefix, name, { workspace, environment });
  if (existing && creation === Creation.failIfExists) refuse(status.ALREADY_EXISTS, `${kind} '${name}' already exists`);
  if (!existing && creation === Creation.lookUp) {
    notFound(`${kind} '${name}' not found in environment '${environment}'`);
  }
  return existing ?? create({ workspace, environment, name });
}
