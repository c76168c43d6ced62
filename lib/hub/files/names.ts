import { createHash } from "node:crypto";
import { basename } from "node:path";

/** The volume of a folder, unless the plan names one. */
export function defaultVolumeName(folder: string): string {
  return `m-gpux-files-${slugOf(folder)}-${shortHash(folder, 8)}`;
}

/** A folder's name in the letters that Modal allows. */
export function slugOf(folder: string): string {
  const words = basename(folder).normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().match(/[a-z\d]+/g);
  return words?.join("-").slice(0, 24).replace(/-$/, "") ?? "folder";
}

/** A few hex digits that tell one text from another in a name. */
export function shortHash(text: string, digits: number): string {
  return createHash("sha256").update(text).digest("hex").slice(0, digits);
}
