import { join } from "node:path";
import { CliError } from "../../base/errors.ts";
import { readBytes, withLock, writeAtomic } from "../../base/files.ts";
import type { Volume, VolumeEntry } from "../../modal/volumes.ts";
import { shortHash } from "./names.ts";

const VERSION = 1;
const MAX_BYTES = 256 * 1024 * 1024;
/** The coarsest clock of a local file system, FAT's. */
const LOCAL_TICK_MS = 2000;

/** A volume keeps times to the second, so a change within this long of another may not show in its listing. */
export const REMOTE_TICK_MS = 1000;

/** A file as it was when both sides last had the same content. A null time means: compare the content. */
export interface Agreed {
  path: string;
  sha256: string;
  size: number;
  localMs: number | null;
  remoteMs: number | null;
  /** As it was uploaded or pulled. A listing does not tell. */
  executable?: boolean;
}

/**
 * What a folder and its volume last agreed on, which tells who has changed a file since. A lost or damaged record
 * loses no work: files are then compared by content, and those that differ are conflicts.
 */
export class SyncRecord {
  private readonly changes = new Map<string, Agreed>();

  private constructor(private readonly path: string, private readonly files: Map<string, Agreed>) {}

  static async open(home: string, folder: string, volume: Volume): Promise<SyncRecord> {
    const path = join(home, "workspaces", `${shortHash(`${volume.id} ${folder}`, 24)}.json`);
    return new SyncRecord(path, (await read(path)).files);
  }

  /** Whether the folder and the volume have never had a file in common. */
  get isEmpty(): boolean {
    return this.files.size + this.changes.size === 0;
  }

  get(path: string): Agreed | undefined {
    return this.changes.get(path) ?? this.files.get(path);
  }

  set(agreed: Agreed): void {
    this.changes.set(agreed.path, { ...this.get(agreed.path), ...agreed });
  }

  /** Writes the changes over what is stored now, since another command may have saved meanwhile. */
  async save(): Promise<void> {
    if (this.changes.size === 0) return;
    await withLock(this.path, async () => {
      const { files, others } = await read(this.path);
      const merged = new Map([...files, ...this.changes]);
      await writeAtomic(this.path, JSON.stringify({ ...others, version: VERSION, files: [...merged.values()] }));
    });
  }
}

export function isRemoteUnchanged(agreed: Agreed | undefined, remote: VolumeEntry): boolean {
  return agreed?.size === remote.size && agreed.remoteMs === remote.modifiedAt.getTime();
}

/** The time to record for a local file. A very recent one could be shared by a change that is yet to come. */
export function trustedLocalMs(modifiedMs: number): number | null {
  return Math.abs(Date.now() - modifiedMs) > LOCAL_TICK_MS ? modifiedMs : null;
}

async function read(path: string): Promise<{ files: Map<string, Agreed>; others: object }> {
  const size = (await Deno.stat(path).catch(() => null))?.size ?? 0;
  const { version, files, ...others } = parse(await readBytes(path, Math.min(MAX_BYTES, 2 * size + 1024 * 1024)));
  if (typeof version === "number" && version > VERSION) {
    throw new CliError(`Cannot read ${path}: a newer m-gpux wrote it`, { nextStep: "Update m-gpux." });
  }
  const entries = Array.isArray(files) ? files.filter(isAgreed) : [];
  return { files: new Map(entries.map((agreed) => [agreed.path, agreed])), others };
}

function parse(bytes: Uint8Array | undefined): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(new TextDecoder().decode(bytes));
    return typeof value === "object" && !Array.isArray(value) ? { ...value } : {};
  } catch {
    return {};
  }
}

function isAgreed(value: Partial<Agreed> | null): value is Agreed {
  return typeof value?.path === "string" && typeof value.sha256 === "string" && typeof value.size === "number";
}
