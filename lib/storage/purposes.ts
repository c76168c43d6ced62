// What m-gpux keeps on its own volumes.

import { defaultVolumeName } from "../hub/files/names.ts";
import { STATE_VOLUME } from "../launch/state.ts";
import { HF_CACHE, UPLOADS_VOLUME } from "../models/cache.ts";

export interface Purpose {
  belongsTo: string;
  /** What follows from deleting it, as a sentence. */
  loss: string;
}

/** A cached model or data set, or the records of one deployment. */
export interface Part {
  name: string;
  kind: "model" | "dataset" | "deployment";
  /** The folder that holds it. */
  path: string;
}

const FIXED = new Map<string, Purpose>([
  [HF_CACHE.volume, {
    belongsTo: "Hugging Face downloads",
    loss: "Models are downloaded again at their next use, which makes that start slower.",
  }],
  [UPLOADS_VOLUME, {
    belongsTo: "Weights that you deployed",
    loss: "A folder is uploaded again at its next deploy, if you still have it.",
  }],
  ["m-gpux-vllm-cache", {
    belongsTo: "vLLM's compiled kernels",
    loss: "Kernels are compiled again at a deployment's next start, on a paid GPU.",
  }],
  [STATE_VOLUME, {
    belongsTo: "Deployments' keys and usage",
    loss: "Records of usage and of revoked keys are lost for good, and limits start again from zero.",
  }],
]);
const NO_OTHER_COPY = "Whatever you have not brought home is lost for good.";

/** Undefined for a volume that m-gpux did not name. `here` is the current folder. */
export function purposeOf(volume: string, here: string): Purpose | undefined {
  if (volume === defaultVolumeName(here)) return { belongsTo: "Hub files of this folder", loss: NO_OTHER_COPY };
  const [, slug] = volume.match(/^m-gpux-files-(.+)-[\da-f]{8}$/) ?? [];
  if (slug) return { belongsTo: `Hub files of a folder "${slug}"`, loss: NO_OTHER_COPY };
  if (volume.startsWith("m-gpux-workspace-")) return { belongsTo: "Files of the Python m-gpux", loss: NO_OTHER_COPY };
  return FIXED.get(volume);
}

export function lossOf(volume: string): string {
  return FIXED.get(volume)?.loss ?? NO_OTHER_COPY;
}

/** The part of a shared volume that a path lies in, if any. */
export function partOf(volume: string, path: string): Part | undefined {
  const cached = volume === HF_CACHE.volume && path.match(/^hub\/(model|dataset)s--([^/]+)/);
  if (cached) return { name: cached[2]!.replaceAll("--", "/"), kind: cached[1] as Part["kind"], path: cached[0] };
  const app = volume === STATE_VOLUME && path.match(/^apps\/([^/]+)/);
  return app ? { name: app[1]!, kind: "deployment", path: app[0] } : undefined;
}

/** Lets a cached model be named as `storage list` shows it: `m-gpux-hf-cache/Qwen/Qwen3-8B`. */
export function partPaths(volume: string, name: string): string[] {
  if (volume === HF_CACHE.volume) {
    return ["models", "datasets"].map((kind) => `hub/${kind}--${name.replace("/", "--")}`);
  }
  return volume === STATE_VOLUME ? [`apps/${name}`] : [];
}
