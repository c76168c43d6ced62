// What the Python m-gpux, which came before this one, may have left in an account.

import { createHash } from "node:crypto";
import { basename } from "node:path";
import type { AppRow } from "../launch/overview.ts";

/** The volume that it used for a folder. */
export function oldVolumeName(folder: string): string {
  const slug = basename(folder).toLowerCase().match(/[\p{L}\p{N}]+/gu)?.join("-").slice(0, 32) ?? "workspace";
  return `m-gpux-workspace-${slug}-${createHash("sha1").update(folder).digest("hex").slice(0, 10)}`;
}

/** Whether an app may be running its dev boxes, whose files are on no volume. */
export function holdsDevBoxes({ name, kind, containers }: AppRow): boolean {
  return name === "m-gpux-dev" && kind === null && containers !== 0;
}
