import { readLimited, writeJson } from "../files.ts";
import type { EngineFailure } from "../formats/engine_log.ts";
import {
  type FailedStart,
  GATE_FILE_VERSION,
  type GateFile,
  MAX_GATE_FILE_BYTES,
  parseGateFile,
} from "../formats/gate_file.ts";

/** After a failed start no GPU is started for this long, and four times as long after each further one. */
const FIRST_PAUSE_MS = 5 * 60_000;
const LONGEST_PAUSE_MS = 24 * 3_600_000;

/** What a gate has learnt of one version of its engine, kept for the gates that come after it. */
export class Memory {
  readonly #deployed: string;
  #known: GateFile["known"] = {};
  #saved = "{}";
  #hearsAnother = false;

  constructor(private readonly path: string, private readonly version: string, tokenId: string) {
    this.#deployed = `${version} ${tokenId}`;
  }

  get models(): string | undefined {
    return this.#known.models;
  }

  /** The failure that holds back another start, if one does. */
  failed(nowMs: number): FailedStart | undefined {
    const { failed } = this.#known;
    return failed && nowMs < failed.untilMs ? failed : undefined;
  }

  /** During a redeploy, a gate can reach the engine of another version. Nothing that one says is kept. */
  noteVersion(version: unknown): void {
    this.#hearsAnother = version !== this.version;
  }

  noteFailure(failure: EngineFailure, nowMs: number): void {
    const count = (this.#known.failed?.count ?? 0) + 1;
    const untilMs = nowMs + Math.min(FIRST_PAUSE_MS * 4 ** (count - 1), LONGEST_PAUSE_MS);
    this.#known.failed = { failure, count, atMs: nowMs, untilMs };
  }

  noteSuccess(models: string | undefined): void {
    this.#known = { models: models === undefined || this.#hearsAnother ? this.#known.models : models };
  }

  /** Allows one more start. The count stays, so the pause after it is longer still. */
  allowRetry(): void {
    if (this.#known.failed) this.#known.failed.untilMs = 0;
  }

  /** A file that is missing, damaged or of another version costs one start at most, and is passed over. */
  async load(): Promise<void> {
    const file = await readLimited(this.path, MAX_GATE_FILE_BYTES).then(parseGateFile).catch(() => undefined);
    if (file?.deployed === this.#deployed) this.#known = file.known;
    this.#saved = JSON.stringify(this.#known);
  }

  async save(): Promise<void> {
    const known = JSON.stringify(this.#known);
    if (known === this.#saved || this.#hearsAnother) return;
    await writeJson(this.path, { version: GATE_FILE_VERSION, deployed: this.#deployed, known: this.#known });
    this.#saved = known;
  }
}
