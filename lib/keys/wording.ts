import { expiryOf, hashOf, type KeyRecord } from "../../proxy/formats/keys.ts";
import { formatCount, plural } from "../base/format.ts";

/** Shorter than this, the start of a hash could be meant as a name. */
export const SHORT_HASH_LENGTH = 8;

/** Enough of a key's hash to name it by. */
export function shortHash(key: KeyRecord): string {
  return hashOf(key).slice(0, SHORT_HASH_LENGTH);
}

/** Empty for a key without limits. */
export function describeLimits(record: KeyRecord): string {
  return [
    record.rpm && `${plural(record.rpm, "request")} a minute`,
    record.tokensPerDay && `${formatCount(record.tokensPerDay)} tokens a day`,
    record.maxConcurrent && `${plural(record.maxConcurrent, "request")} at a time`,
    record.expires && `until ${formatExpiry(record)} UTC`,
  ].filter(Boolean).join(", ");
}

/** To the minute, in UTC. Empty for a key that never expires. */
export function formatExpiry(record: KeyRecord): string {
  return record.expires ? new Date(expiryOf(record)).toISOString().slice(0, 16).replace("T", " ") : "";
}
