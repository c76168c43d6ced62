/** Where a container finds the weights that a plan names. */
import { posix } from "node:path";
import { HF_CACHE } from "../../models/cache.ts";
import { locationOf } from "../../models/metadata/location.ts";
import { type AdapterFields, adaptersOf } from "./adapters.ts";

type Fields = AdapterFields & { model: string };

/** The model, and then its adapters. */
export function sourcesOf(plan: Fields): string[] {
  return [plan.model, ...adaptersOf(plan).map(({ source }) => source)];
}

/** The Volumes that hold the plan's own weights, by the folder that each is mounted on. */
export function weightVolumes(plan: Fields): Record<string, string> {
  const names = sourcesOf(plan).map(locationOf).flatMap((at) => at.kind === "volume" ? [at.address.name] : []);
  return Object.fromEntries(names.map((name) => [mountOf(name), name]));
}

/** What vLLM is given for a source. A folder has been replaced by its place on a Volume before this is used. */
export function engineName(source: string): string {
  const at = locationOf(source);
  return at.kind === "volume" ? posix.join(mountOf(at.address.name), at.address.path) : source;
}

/** The flag that names each adapter to vLLM, which reads a value that has a comma in it as JSON. */
export function loraModuleArgs(plan: Fields): string[] {
  const modules = adaptersOf(plan).map(({ name, source }) => ({ name, path: engineName(source) }))
    .map(({ name, path }) => path.includes(",") ? JSON.stringify({ name, path }) : `${name}=${path}`);
  return modules.length > 0 ? ["--lora-modules", ...modules] : [];
}

/** A Volume can be mounted only once. */
function mountOf(volume: string): string {
  return volume === HF_CACHE.volume ? HF_CACHE.path : `/weights/${volume}`;
}
