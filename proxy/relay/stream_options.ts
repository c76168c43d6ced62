import { Buffer } from "node:buffer";
import { isObject } from "../formats/json.ts";
import { withMember } from "./json_text.ts";
import type { RequestBody } from "./request_body.ts";

/** The usage reports that the proxy asked for and the client did not. */
export interface AddedUsage {
  /** A last chunk with the totals. */
  total: boolean;
  /** Running totals on every chunk, which alone can account for an abandoned stream. */
  running: boolean;
}

export interface EngineBody {
  bytes: Buffer;
  added: AddedUsage;
}

/** What to ask for, best first. The second option is vLLM's own, and a strict server refuses what it does not know. */
const USAGE_OPTIONS = [["include_usage", "continuous_usage_stats"], ["include_usage"]];

export function unchanged({ bytes }: RequestBody): EngineBody {
  return { bytes, added: { total: false, running: false } };
}

/** The request with `stream_options` that ask for usage, less so at each `level` from 0, and at last not at all. */
export function askingForUsage(body: RequestBody, level: number): EngineBody {
  const wanted = USAGE_OPTIONS[level];
  const theirs = body.json?.stream_options ?? {};
  if (!wanted || body.json?.stream !== true || !isObject(theirs)) return unchanged(body);

  const total = !theirs.include_usage;
  const running = wanted.includes("continuous_usage_stats") && (total || !theirs.continuous_usage_stats);
  if (!total && !running) return unchanged(body);

  const text = withMember(body.bytes.toString("latin1"), "stream_options", (current) => {
    const options = current?.includes("{") ? current : "{}";
    return wanted.reduce((json, name) => withMember(json, name, () => "true"), options);
  });
  return { bytes: Buffer.from(text, "latin1"), added: { total, running } };
}

/** Whether an engine's refusal could be about what `askingForUsage` added. */
export function refusesUsageOptions(status: number, body: Buffer): boolean {
  return (status === 400 || status === 422) && /stream_options|include_usage|continuous_usage/.test(body.toString());
}
