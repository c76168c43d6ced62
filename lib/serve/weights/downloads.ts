/** Models of the Hub, on their way to the cache Volume. `templates/serve/mgpux_weights.py` reads the same list. */
import type { Resources } from "../../cost/prices.ts";
import type { Modal } from "../../modal/client.ts";
import { findVolume, listFiles } from "../../modal/volumes.ts";
import { HF_CACHE } from "../../models/cache.ts";

export const FETCH_RESOURCES: Resources = { cpu: 1, memoryGib: 1, sandbox: true };

/** A fetch is ended after this long, plus the time that its bytes take at the slowest speed worth paying for. */
const BASE_SECONDS = 15 * 60;
const SLOWEST_BYTES_PER_SECOND = 20e6;
const LONGEST_SECONDS = 12 * 3600;
/** For a file whose size a mirror of the Hub does not give. */
const UNKNOWN_BYTES = 1e9;

/** Files of one commit of a repository. */
export interface Snapshot {
  repo: string;
  /** The branch, tag or commit that vLLM asks for, which is to lead to `commit`. */
  ref: string;
  commit: string;
  /** `blob` is the hash of a file's content, which names it in the cache. */
  files: { path: string; size?: number; blob?: string }[];
}

export interface Downloads {
  snapshots: Snapshot[];
  /** Whether these are all that vLLM needs of the Hub. */
  offline: boolean;
}

/** What a fetch has to do. */
export interface FetchJob {
  bytes: number;
  limitSeconds: number;
}

/** Undefined if every file is on the Volume. Without an account, none is taken to be. No container is needed. */
export async function findMissing(modal: Modal | undefined, { snapshots }: Downloads): Promise<FetchJob | undefined> {
  const volume = modal && snapshots.length > 0 ? await findVolume(modal, HF_CACHE.volume) : undefined;
  const missing = (await Promise.all(snapshots.map(async ({ repo, commit, files }) => {
    const folder = `hub/models--${repo.replace("/", "--")}/snapshots/${commit}`;
    const entries = modal && volume ? await listFiles(modal, volume, folder, { recursive: true }) : [];
    // A file gets its name there only once it is whole.
    const present = new Set(entries.map(({ path }) => path));
    return files.filter(({ path }) => !present.has(`${folder}/${path}`));
  }))).flat();
  if (missing.length === 0) return undefined;
  const sum = (unknown: number): number => missing.reduce((total, { size = unknown }) => total + size, 0);
  const minutes = Math.ceil((BASE_SECONDS + sum(UNKNOWN_BYTES) / SLOWEST_BYTES_PER_SECOND) / 60);
  return { bytes: sum(0), limitSeconds: Math.min(60 * minutes, LONGEST_SECONDS) };
}
