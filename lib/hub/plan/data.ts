import { posix } from "node:path";
import { CliError, usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import type { Modal } from "../../modal/client.ts";
import { findVolume } from "../../modal/volumes.ts";
import { HF_CACHE } from "../../models/cache.ts";
import { SUPERVISOR_FOLDER, WORKSPACE_FOLDER } from "../session/paths.ts";

/** A volume that a session mounts beside its workspace. */
export interface DataMount {
  volume: string;
  path: string;
  writable: boolean;
}

/** Folders of the image that nothing may cover or lie in. */
const SYSTEM = /^\/(bin|boot|dev|etc|lib\w*|proc|run|sbin|sys|usr|var|__modal)(\/|$)|^\/(tmp)?$/;
const EXAMPLE = "Write it as datasets:/data, or as runs:/runs:rw to let the session write there.";

/** Reads `VOLUME:PATH`, `VOLUME:PATH:ro` or `VOLUME:PATH:rw`. */
function readData(text: string): DataMount {
  const [, volume, typed, access] = text.trim().match(/^([\w.-]{1,63}):([^:\p{Cc}]{1,255})(?::(r[ow]))?$/u) ?? [];
  if (!volume || !typed) throw usageError(`${quote(text)} is not VOLUME:PATH`, EXAMPLE);
  if (!typed.startsWith("/")) throw usageError(`${quote(typed)} does not start with a slash`, EXAMPLE);
  const path = posix.resolve("/", typed);
  const taken = [WORKSPACE_FOLDER, SUPERVISOR_FOLDER, HF_CACHE.path].find((folder) => overlap(folder, path));
  if (SYSTEM.test(path) || taken) {
    throw usageError(
      `Cannot mount a volume at ${quote(path)}: the session needs ${SYSTEM.test(path) ? "that folder" : taken} itself`,
      `Choose a folder of its own, such as ${volume}:/data.`,
    );
  }
  return { volume, path, writable: access === "rw" };
}

/** The usual spelling. */
export function parseData(text: string): string {
  const { volume, path, writable } = readData(text);
  return `${volume}:${path}${writable ? ":rw" : ""}`;
}

/** Reads a plan's mounts. Modal mounts a volume only once, and not inside another. */
export function dataMounts(data: string[], workspaceVolume: string): DataMount[] {
  const mounts = data.map(readData);
  for (const [index, { volume, path }] of mounts.entries()) {
    const earlier = mounts.slice(0, index);
    if ([workspaceVolume, HF_CACHE.volume, ...earlier.map((each) => each.volume)].includes(volume)) {
      throw usageError(`Cannot mount "${volume}" at ${path}: the session has that volume already`, "Mount it once.");
    }
    const other = earlier.find((each) => overlap(each.path, path));
    if (other) {
      throw usageError(
        `Cannot mount "${volume}" at ${path}: "${other.volume}" is at ${other.path}`,
        "Give each volume a folder of its own, such as /data/a and /data/b.",
      );
    }
  }
  return mounts;
}

/** A volume that is only read must exist: an empty one would be found out on a paid GPU. */
export async function checkData(modal: Modal | undefined, mounts: DataMount[]): Promise<void> {
  for (const { volume, writable } of mounts) {
    if (!modal || writable || await findVolume(modal, volume)) continue;
    throw new CliError(`Cannot mount "${volume}": "${modal.profile}" has no volume of that name`, {
      nextStep: `Check the name with \`m-gpux storage list\`, or make it with \`m-gpux storage put FOLDER ${volume}\`.`,
    });
  }
}

function overlap(a: string, b: string): boolean {
  return `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);
}
