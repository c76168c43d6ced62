import type { DeploymentName } from "../../../lib/keys/changes.ts";
import { type KeyStatus, statusOf } from "../../../lib/keys/key_file.ts";
import { shortHash } from "../../../lib/keys/wording.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";

/** A key as `--json` gives it, without its secret. A limit that is not set is null. */
export interface KeySummary {
  name: string;
  /** The start of its SHA-256, which `edit` and `revoke` take in place of a name. */
  hash: string;
  created: string;
  /** False once revoked. An expired key shows only in `status`. */
  active: boolean;
  status: KeyStatus;
  rpm: number | null;
  tokensPerDay: number | null;
  maxConcurrent: number | null;
  expires: string | null;
}

export function summarise(record: KeyRecord): KeySummary {
  const { name, created, active, rpm = null, tokensPerDay = null, maxConcurrent = null, expires = null } = record;
  return {
    name,
    hash: shortHash(record),
    created,
    active,
    status: statusOf(record),
    rpm,
    tokensPerDay,
    maxConcurrent,
    expires,
  };
}

export function describeDeployments(deployments: readonly DeploymentName[]): string {
  const manyEnvironments = new Set(deployments.map(({ environment }) => environment)).size > 1;
  return deployments
    .map(({ app, profile, environment }) => `${app} (${profile}${manyEnvironments ? `, ${environment}` : ""})`)
    .join(", ");
}
