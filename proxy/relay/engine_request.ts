import { edited, type Part } from "./body/parts.ts";
import type { RequestBody } from "./body/request_body.ts";
import type { Exchange } from "./exchange.ts";

/** Decides whether a request may reach the engine, and in what form. It throws an `ApiError` to refuse. */
export type Intake = (exchange: Exchange) => Promise<EngineRequest>;

/** An admitted request, as the relay gets it. */
export interface EngineRequest {
  body: RequestBody;
  /** A guess at its prompt, for when the engine does not say. */
  promptTokens: number;
  /** How long the engine may take to begin its answer. Without it, there is no limit. */
  timeLimitMs?: number;
  /** Makes the client's answer from the engine's, if that is a 200. Both are JSON. */
  reshape?(reply: string): string;
  /** What to send to an engine that has refused these additions. */
  draft(refused: ReadonlySet<Addition>): Draft;
}

export interface Draft {
  parts: Part[];
  /** What it holds that the client did not send, in the order in which to give them up. */
  additions: Addition[];
}

/** Something that the proxy adds to a request, and can do without. */
export interface Addition {
  /** Matches a refusal that could be about it. */
  refusal: RegExp;
  /** An engine that refuses it once always will. */
  isLasting: boolean;
  /** What the owner should know then. */
  notice?: string;
}

/** A last chunk with a stream's totals. */
export const TOTAL_USAGE: Addition = { refusal: /stream_options|include_usage/, isLasting: true };
/** Totals on every chunk, which alone can account for an abandoned stream. This option is vLLM's own. */
export const RUNNING_USAGE: Addition = { refusal: /stream_options|include_usage|continuous_usage/, isLasting: true };

/** The request just as its client sent it. */
export function unchanged(body: RequestBody): EngineRequest {
  return { body, promptTokens: body.outline?.tokens ?? 0, draft: () => ({ parts: edited(body), additions: [] }) };
}
