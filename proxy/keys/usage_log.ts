import { basename, join } from "node:path";
import type { Notify } from "../background.ts";
import { messageOf } from "../errors.ts";
import { type ListedFile, listJsonFiles, orMissing, readLimited, writeJson } from "../files.ts";
import { FormatError } from "../formats/json.ts";
import {
  dayOf,
  type KeyUsage,
  MAX_USAGE_FILE_BYTES,
  parseUsageFile,
  USAGE_VERSION,
  type UsageFile,
} from "../formats/usage.ts";
import type { ApiKey } from "./key_ring.ts";

export const DAY_MS = 86_400_000;

/** Usage by day and key: this instance's own, which it saves, and that of other instances, which it only reads. */
export class UsageLog {
  readonly #folder: string;
  readonly #notify: Notify;
  readonly #others = new Map<string, ListedFile & { days: UsageFile["days"] }>();
  #path: string;
  #own: UsageFile;
  #savedDays = "{}";
  #today = { number: NaN, day: "", tokensOfOthers: new Map<string, number>() };

  constructor(folder: string, instance: string, notify: Notify) {
    this.#folder = folder;
    this.#notify = notify;
    this.#path = join(folder, `${instance}.json`);
    this.#own = { version: USAGE_VERSION, instance, writtenAt: "", days: {} };
  }

  /** Carries on from this instance's file, if it has run before. One that cannot be read is left as it is. */
  async resume(): Promise<void> {
    try {
      this.#own = await readLimited(this.#path, MAX_USAGE_FILE_BYTES).then(parseUsageFile, orMissing(this.#own));
      this.#savedDays = JSON.stringify(this.#own.days);
    } catch {
      this.#path = this.#path.replace(/\.json$/, `-${crypto.randomUUID().slice(0, 8)}.json`);
    }
  }

  /** Counts a request. Its tokens are to be added to the entry that comes back, as they are served. */
  charge(key: ApiKey, nowMs: number): KeyUsage {
    const keys = this.#own.days[this.#turnTo(nowMs)] ??= {};
    const usage = keys[key.sha256] ??= { name: key.name, requests: 0, promptTokens: 0, completionTokens: 0 };
    usage.name = key.name;
    usage.requests++;
    return usage;
  }

  /** The tokens that a key has used on this UTC day, on all instances. */
  tokensToday(key: ApiKey, nowMs: number): number {
    const day = this.#turnTo(nowMs);
    return tokensOf(this.#own.days[day]?.[key.sha256]) + (this.#today.tokensOfOthers.get(key.sha256) ?? 0);
  }

  /** Writes this instance's file, if anything has changed. */
  async save(): Promise<void> {
    const days = JSON.stringify(this.#own.days);
    if (days === this.#savedDays) return;
    await writeJson(this.#path, { ...this.#own, writtenAt: new Date().toISOString() });
    this.#savedDays = days;
  }

  /**
   * Reads the files of other instances that have changed, and are recent enough to bear on today's quotas.
   *
   * @param copies A folder whose files are later than those of the same names.
   */
  async readOthers(copies?: string): Promise<void> {
    const oldestMs = Date.now() - 2 * DAY_MS;
    const files = [...await listJsonFiles(this.#folder), ...copies ? await listJsonFiles(copies) : []];
    for (const [name, file] of new Map(files.map((file) => [basename(file.path), file]))) {
      const known = this.#others.get(name);
      const unchanged = known?.modifiedMs === file.modifiedMs && known.size === file.size;
      if (name === basename(this.#path) || file.modifiedMs < oldestMs || unchanged) continue;
      try {
        const { days } = parseUsageFile(await readLimited(file.path, MAX_USAGE_FILE_BYTES));
        this.#others.set(name, { ...file, days });
      } catch (error) {
        // Any other failure may pass, so that file is read again the next time.
        if (!(error instanceof FormatError)) continue;
        this.#others.set(name, { ...file, days: known?.days ?? {} });
        this.#notify(`Cannot count ${file.path} towards quotas: ${messageOf(error)}. Repair it or move it away.`);
      }
    }
    this.#today.number = NaN;
  }

  /** The day of `nowMs`. Formatting it and adding up the others' files is too slow to do for each request. */
  #turnTo(nowMs: number): string {
    const number = Math.floor(nowMs / DAY_MS);
    if (number === this.#today.number) return this.#today.day;

    const day = dayOf(nowMs);
    const tokensOfOthers = new Map<string, number>();
    for (const { days } of this.#others.values()) {
      for (const [sha256, usage] of Object.entries(days[day] ?? {})) {
        tokensOfOthers.set(sha256, (tokensOfOthers.get(sha256) ?? 0) + tokensOf(usage));
      }
    }
    this.#today = { number, day, tokensOfOthers };
    return day;
  }
}

function tokensOf(usage: KeyUsage | undefined): number {
  return usage ? usage.promptTokens + usage.completionTokens : 0;
}
