/** Records of what was deployed. Modal's own rollback is not on every plan, so a redeploy that fails is undone from these. */
import { hash } from "node:crypto";
import { expect, isObject, parseJsonFile, parseVersionedFile } from "../../../proxy/formats/json.ts";
import { appFolder, DamagedFileError, readStateFile, type State } from "../../launch/state.ts";
import type { Definition } from "../../modal/functions.ts";
import { writeFiles } from "../../modal/volume_writes.ts";
import type { Credentials } from "./credentials.ts";
import type { Deployment } from "./deployments.ts";

const REVISION_VERSION = 2;
const MAX_REVISION_BYTES = 2 ** 20;

/** All that it takes to publish a version again. It holds ids of secrets, and no values. */
export interface Revision {
  id: string;
  /** What clients send as `model`. */
  model: string;
  /** As the m-gpux that deployed it had it. `readDeployedPlan` checks it. */
  plan?: unknown;
  functions: Definition[];
  tags: Record<string, string>;
  /** The next version takes these over. */
  hfSecretId?: string;
  credentials?: Credentials;
}

/** Equal for two deploys exactly when their `ingredients` are. */
export function revisionId(ingredients: unknown): string {
  return hash("sha256", JSON.stringify(ingredients), "hex").slice(0, 16);
}

export function saveRevision({ modal, volume }: State, appName: string, revision: Revision): Promise<void> {
  const source = new TextEncoder().encode(JSON.stringify({ version: REVISION_VERSION, ...revision }, null, 2));
  return writeFiles(modal, volume, [{ path: pathOf(appName, revision.id), source }]);
}

/** The record of the version that is deployed. Undefined if there is none that this m-gpux can read. */
export async function readRevision(
  state: State,
  { app, revision }: Pick<Deployment, "app" | "revision">,
): Promise<Revision | undefined> {
  try {
    return revision ? await readStateFile(state, pathOf(app.name, revision), MAX_REVISION_BYTES, parse) : undefined;
  } catch (error) {
    if (!(error instanceof DamagedFileError)) throw error;
  }
}

function pathOf(appName: string, id: string): string {
  return `${appFolder(appName)}/revisions/${id}.json`;
}

function parse(bytes: Uint8Array): Revision {
  const first = parseJsonFile(bytes, MAX_REVISION_BYTES);
  const isFirstFormat = isObject(first) && first.version === 1;
  const file = isFirstFormat ? fromFirstFormat(first) : parseVersionedFile(bytes, REVISION_VERSION, MAX_REVISION_BYTES);
  for (const field of ["id", "model"]) expect(typeof file[field] === "string", `"${field}"`, "text");
  expect(isObject(file.tags), '"tags"', "an object");
  expect(Array.isArray(file.functions) && file.functions.every(isObject), '"functions"', "a list of objects");
  return file as unknown as Revision;
}

/** Format 1 has one function, whose only secret is the token for Hugging Face. */
function fromFirstFormat({ definition, ...rest }: Record<string, unknown>): Record<string, unknown> {
  return { ...rest, functions: [definition], hfSecretId: (definition as Definition | undefined)?.secretIds?.[0] };
}
