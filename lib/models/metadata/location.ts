/** The three places where weights can be: the Hub, a folder of this machine, and a Modal Volume. */
import { basename, join, posix, resolve } from "node:path";
import { expandPath } from "../../base/paths.ts";
import { type Address, formatAddress, parseAddress } from "../../modal/address.ts";
import type { Modal } from "../../modal/client.ts";
import { openFolder } from "./folder.ts";
import { hubFromEnvironment, openHub } from "./hub.ts";
import type { Source } from "./source.ts";

export type Location =
  | { kind: "hub"; id: string }
  | { kind: "folder"; path: string }
  | { kind: "volume"; address: Address };

export type Open = (name: string, revision?: string) => Promise<Source>;

/** Told by the spelling alone, so that a plan means the same in every folder. */
export function locationOf(name: string): Location {
  if (name.startsWith("volume:")) return { kind: "volume", address: parseAddress(name) };
  const isPath = /^([.~/\\]|[A-Za-z]:[\\/])/.test(name);
  return isPath ? { kind: "folder", path: resolve(expandPath(name)) } : { kind: "hub", id: name };
}

export function onVolume({ name, path }: Address): string {
  return `volume:${formatAddress(name, path)}`;
}

/** The id of a model of the Hub, or else the name of its folder. */
export function shortName(name: string): string {
  const location = locationOf(name);
  if (location.kind === "hub") return location.id;
  const folder = location.kind === "folder"
    ? basename(location.path)
    : posix.basename(location.address.path) || location.address.name;
  return folder.replace(/[^\w.-]+/g, "-").replace(/^\W+|-$/g, "").slice(0, 96) || "model";
}

/** @param connect Called only for a Volume, as nothing else needs a Modal account. */
export function opener(connect: () => Promise<Modal>): Open {
  return async (name, revision) => {
    const location = locationOf(name);
    if (location.kind === "hub") return await openHub(name, { ...hubFromEnvironment(), revision });
    if (location.kind === "folder") return await openFolder(location.path, name);
    const { openVolume } = await import("./volume.ts");
    return await openVolume(await connect(), location.address, name);
  };
}

/** Spells `out/final` as a path if it is a folder that holds weights, and the Hub shows no model of that name. */
export async function settleName(typed: string): Promise<string> {
  if (locationOf(typed).kind !== "hub") return typed;
  const configs = ["config.json", "params.json", "adapter_config.json"].map((file) => Deno.stat(join(typed, file)));
  if (!await Promise.any(configs).catch(() => undefined)) return typed;
  return await openHub(typed, hubFromEnvironment()).then(() => typed, () => `./${typed}`);
}
