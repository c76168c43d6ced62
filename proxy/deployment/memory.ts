import { readLimited, writeJson } from "../files.ts";
import type { EngineFailure } from "../formats/engine_log.ts";
import { parseVersionedFile } from "../formats/json.ts";

const FILE_VERSION = 1;
const MAX_BYTES = 8 * 2 ** 20;
/** After a failed start no GPU is started for this long, and four times as long after each further one. */
const FIRST_PAUSE_MS = 5 * 60_000;
const LONGEST_PAUSE_MS = 24 * 3_600_000;

export interface FailedStart {
  failure: EngineFailure;
  /** How many in a row. */
  count: number;
  untilMs: number;
}

interface Remembered {
  /** The engine's own answer to `/v1/models`. */
  models?: string;
  failed?: FailedStart;
}

/** What a gate has learnt of one version of its engine, kept for the gates that come after it. */
export class Memory {
  #known: Remembered = {};
  #saved = "{}";

  constructor(private readonly path: string, private readonly deployed: string) {}

  get models(): string | undefined {
    return this.#known.models;
  }

  /** The failure that holds back another start, if one does. */
  failed(nowMs: number): FailedStart | undefined {
    const { failed } = this.#known;
    return failed && nowMs < failed.untilMs ? failed : undefined;
  }

  noteFailure(failure: EngineFailure, nowMs: number): void {
    const count = (this.#known.failed?.count ?? 0) + 1;
    const untilMs = nowMs + Math.min(FIRST_PAUSE_MS * 4 ** (count - 1), LONGEST_PAUSE_MS);
    this.#known.failed = { failure, count, untilMs };
  }

  noteSuccess(models = this.#known.models): void {
    this.#known = { models };
  }

  /** Allows one more start. The count stays, so the pause after it is longer still. */
  allowRetry(): void {
    if (this.#known.failed) this.#known.failed.untilMs = 0;
  }

  /** A file that is missing, damaged or of another version costs one start at most, and is passed over. */
  async load(): Promise<void> {
    const file = await readLimited(this.path, MAX_BYTES)
      .then((bytes) => parseVersionedFile(bytes, FILE_VERSION, MAX_BYTES)).catch(() => undefined);
    if (file?.deployed === this.deployed) this.#known = { ...file.known as Remembered };
    this.#saved = JSON.stringify(this.#known);
  }

  async save(): Promise<void> {
    const known = JSON.stringify(this.#known);
    if (known === this.#saved) return;
    await writeJson(this.path, { version: FILE_VERSION, deployed: this.deployed, known: this.#known });
    this.#saved = known;
  }
}
