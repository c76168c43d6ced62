import { CliError } from "../base/errors.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Modal } from "./client.ts";
import { attempt } from "./errors.ts";

export interface Environment {
  id: string;
  name: string;
  isDefault: boolean;
  /** Whether it refuses addresses that need no Modal token: public web functions, Servers and tunnels. */
  blocksPublic: boolean;
}

export async function listEnvironments(modal: Modal): Promise<Environment[]> {
  const { items } = await attempt(modal, "list environments", () => modal.rpc.environmentList({}));
  return items.map((item) => ({
    id: item.environmentId,
    name: item.name,
    isDefault: item.default,
    blocksPublic: item.blockUnauthenticatedResources === true,
  }));
}

/** The environment that the client works in. Undefined if the workspace has none of that name. */
export async function currentEnvironment(modal: Modal): Promise<Environment | undefined> {
  const all = await listEnvironments(modal);
  return all.find(({ name, isDefault }) => modal.environment ? name === modal.environment : isDefault);
}

/** @throws {CliError} If Modal would refuse a public address here, which it says only once the image is built. */
export async function checkPublicAccess(modal: Modal): Promise<void> {
  const environment = await currentEnvironment(modal);
  if (!environment?.blocksPublic) return;
  throw new CliError(`The environment "${environment.name}" blocks public addresses, and this launch needs one`, {
    nextStep: "Choose another with --env, or ask an owner of the workspace to allow unauthenticated resources in it.",
  });
}

/** @throws {CliError} If the workspace has no such environment. `outcome` goes before the next step. */
export async function checkEnvironment(modal: Modal, environment: string, outcome = ""): Promise<void> {
  const names = (await listEnvironments(modal)).map(({ name }) => name);
  if (names.includes(environment)) return;
  throw new CliError(`The workspace has no environment named "${environment}"`, {
    nextStep: `${outcome}${didYouMean(environment, names)}Pass --env with one of: ${names.join(", ")}.`,
  });
}
