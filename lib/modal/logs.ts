import type { Modal, Rpc } from "./client.ts";
import { attempt, explain } from "./errors.ts";
import { resuming } from "./retry.ts";

/** An app's log, or the part of it that one function, container or sandbox wrote. */
export interface LogSource {
  appId: string;
  functionId?: string;
  taskId?: string;
  sandboxId?: string;
}

/** Output as it was written: it may hold several lines, or part of one. */
export interface LogChunk {
  text: string;
  /** `"modal"` is Modal's own notices. */
  stream: "stdout" | "stderr" | "modal";
  time: Date;
  taskId: string;
}

type Batch = Awaited<ReturnType<Rpc["appFetchLogs"]>>["batches"][number];

/** The most entries that Modal returns at once. */
export const MAX_LOG_ENTRIES = 20_000;
const HOUR_MS = 3_600_000;
/** A short range is much cheaper for Modal to search, so it is widened only as far as needed. */
const RANGES_MS = [1, 24, 7 * 24, 30 * 24].map((hours) => hours * HOUR_MS);
const CLOCK_SKEW_MS = 5 * 60_000;

/** The last `limit` chunks of the last 30 days, oldest first. */
export async function pastLogs(modal: Modal, source: LogSource, { limit = 100 } = {}): Promise<LogChunk[]> {
  const now = Date.now();
  const request = { ...source, until: new Date(now + CLOCK_SKEW_MS), limit: Math.min(limit, MAX_LOG_ENTRIES) };
  let chunks: LogChunk[] = [];
  for (const rangeMs of RANGES_MS) {
    const since = new Date(now - rangeMs);
    const reply = await attempt(modal, "read the log", () => modal.rpc.appFetchLogs({ ...request, since }));
    chunks = reply.batches.flatMap(chunksOf);
    if (chunks.length >= request.limit) break;
  }
  return chunks.sort((a, b) => a.time.getTime() - b.time.getTime());
}

/** The end of `chunks` that holds their last `count` lines. */
export function lastLines(chunks: readonly LogChunk[], count: number): LogChunk[] {
  const lines = chunks.map(({ text }) => text).join("").split(/(?<=\n)/);
  let excess = lines.slice(0, Math.max(0, lines.length - count)).join("").length;
  return chunks.flatMap((chunk) => {
    const text = chunk.text.slice(excess);
    excess = Math.max(0, excess - chunk.text.length);
    return text ? [{ ...chunk, text }] : [];
  });
}

/**
 * Yields chunks as they are written, leaving out any up to `since`, and picks up where it was after a dropped
 * connection. It ends, without an error, when the app stops or `signal` aborts.
 */
export async function* followLogs(
  modal: Modal,
  source: LogSource,
  { signal, since }: { signal?: AbortSignal; since?: Date } = {},
): AsyncGenerator<LogChunk> {
  let lastEntryId = "";
  const open = (): AsyncIterable<Batch> => modal.rpc.appGetLogs({ ...source, lastEntryId, timeout: 55 }, { signal });
  try {
    for await (const batch of resuming(open, signal ?? modal.signal)) {
      lastEntryId = batch.entryId || lastEntryId;
      yield* chunksOf(batch).filter(({ time }) => !since || time > since);
      if (batch.appDone) return;
    }
  } catch (error) {
    if (!signal?.aborted) throw explain(error, modal, "follow the log");
  }
}

function chunksOf({ items, taskId }: Batch): LogChunk[] {
  return items.filter(({ data }) => data).map(({ data, fileDescriptor, timestamp }) => ({
    text: data,
    stream: fileDescriptor === 1 ? "stdout" : fileDescriptor === 2 ? "stderr" : "modal",
    time: new Date(timestamp * 1000),
    taskId,
  }));
}
