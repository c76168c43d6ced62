import type { Resources } from "../cost/prices.ts";

/**
 * What each container of an app reserves. A launch records it in the app's tags, so that `status` can price the app
 * from any machine with one call.
 */
export interface Reservation {
  /** The `name` of its `Kind`. */
  kind: string;
  gpu?: { type: string; count: number };
  /** Physical cores. */
  cpu: number;
  memoryMib: number;
}

const TAGS_VERSION = "1";

export function reservationTags({ kind, gpu, cpu, memoryMib }: Reservation): Record<string, string> {
  return {
    "m-gpux.version": TAGS_VERSION,
    "m-gpux.kind": kind,
    // Tags cannot hold the "!" of H100! or the "+" of B200+. Neither changes the price.
    ...gpu && { "m-gpux.gpu": gpu.type.replace(/[!+]$/, ""), "m-gpux.gpu-count": String(gpu.count) },
    "m-gpux.cpu": String(cpu),
    "m-gpux.memory-mib": String(memoryMib),
  };
}

/** Undefined for an app that something else launched, or whose tags were changed beyond recognition. */
export function readReservation(tags: Record<string, string>): Reservation | undefined {
  const number = (name: string): number => /^\d{1,9}(\.\d+)?$/.test(tags[name] ?? "") ? Number(tags[name]) : NaN;
  const { "m-gpux.version": version, "m-gpux.kind": kind, "m-gpux.gpu": type } = tags;
  const gpu = type ? { type, count: number("m-gpux.gpu-count") } : undefined;
  const [cpu, memoryMib] = [number("m-gpux.cpu"), number("m-gpux.memory-mib")];
  if (version !== TAGS_VERSION || !kind) return undefined;
  if ([cpu, memoryMib, gpu?.count].some(Number.isNaN)) return undefined;
  return { kind, ...gpu && { gpu }, cpu, memoryMib };
}

/** What a container with this reservation is billed for. */
export function reservedResources({ gpu, cpu, memoryMib }: Reservation, { sandbox = false } = {}): Resources {
  return { gpu, cpu, memoryGib: memoryMib / 1024, sandbox };
}

/** Records the volumes that an app mounts beside those of its kind, so that `storage remove` can refuse them. */
export function volumeTags(names: string[]): Record<string, string> {
  return Object.fromEntries(names.map((name, index) => [`m-gpux.volume-${index + 1}`, name]));
}

/** Those of `volumeTags`, and a session's workspace. */
export function taggedVolumes(tags: Record<string, string>): string[] {
  return Object.entries(tags).filter(([key]) => /^m-gpux\.volume(-\d+)?$/.test(key)).map(([, name]) => name);
}
