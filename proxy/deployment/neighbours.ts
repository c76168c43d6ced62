import { Buffer } from "node:buffer";
import { readLimited } from "../files.ts";
import type { Report } from "../formats/deployment.ts";
import { FormatError, parseJsonFile } from "../formats/json.ts";
import { parseSnapshot, type Snapshot } from "../formats/snapshot.ts";
import { parseSpans, type Span } from "../formats/spend.ts";

const MAX_REPORT_BYTES = 16 * 2 ** 20;
/** A container writes every 2 seconds, and the Volume and the shim each add a few more. */
const FRESH_MS = 20_000;

/** The other containers of this deployment, as the shim reports them. Knowing this asks none of them anything. */
export class Neighbours {
  spans: Span[] = [];
  fetch: Report["fetch"];
  #snapshots: Snapshot[] = [];

  constructor(private readonly reportFile: string) {}

  async reload(): Promise<void> {
    const report = parseJsonFile(await readLimited(this.reportFile, MAX_REPORT_BYTES), MAX_REPORT_BYTES) as Report;
    this.spans = parseSpans(report.spend);
    this.fetch = report.fetch;
    this.#snapshots = report.snapshots.flatMap(readSnapshot);
  }

  /** The engine containers that are up, with their models loaded. */
  readyEngines(nowMs: number): Snapshot[] {
    return this.#snapshots.filter(({ health, stoppedAt, writtenAt }) =>
      health.status === "ready" && !stoppedAt && nowMs - Date.parse(writtenAt) < FRESH_MS
    );
  }
}

/** One of a later version says nothing that can be used. */
function readSnapshot(value: unknown): Snapshot[] {
  try {
    return [parseSnapshot(Buffer.from(JSON.stringify(value)))];
  } catch (error) {
    if (error instanceof FormatError) return [];
    throw error;
  }
}
