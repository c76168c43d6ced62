import { formatCount, plural } from "../../../lib/base/format.ts";
import { type KeyStatus, statusOf } from "../../../lib/keys/key_file.ts";
import { expiryOf, type KeyRecord } from "../../../proxy/formats/keys.ts";
import type { DeploymentName } from "./deployments.ts";

/** A key as `--json` gives it, without its secret. A limit that is not set is null. */
export interface KeySummary {
  name: string;
  created: string;
  /** False once revoked. An expired key shows only in `status`. */
  active: boolean;
  status: KeyStatus;
  rpm: number | null;
  tokensPerDay: number | null;
  expires: string | null;
}

export function summarise(record: KeyRecord): KeySummary {
  const { name, created, active, rpm = null, tokensPerDay = null, expires = null } = record;
  return { name, created, active, status: statusOf(record), rpm, tokensPerDay, expires };
}

/** Empty for a key without limits. */
export function describeLimits(record: KeyRecord): string {
  return [
    record.rpm && `${plural(record.rpm, "request")} a minute`,
    record.tokensPerDay && `${formatCount(record.tokensPerDay)} tokens a day`,
    record.expires && `until ${formatExpiry(record)} UTC`,
  ].filter(Boolean).join(", ");
}

/** To the minute, in UTC. Empty for a key that never expires. */
export function formatExpiry(record: KeyRecord): string {
  return record.expires ? new Date(expiryOf(record)).toISOString().slice(0, 16).replace("T", " ") : "";
}

export function describeDeployments(deployments: readonly DeploymentName[]): string {
  return deployments.map(({ app, profile }) => `${app} (${profile})`).join(", ");
}
