import { isObject } from "../formats/json.ts";
import type { Outline } from "../relay/body/outline.ts";
import { edited, type Members, type Splice } from "../relay/body/parts.ts";
import type { RequestBody } from "../relay/body/request_body.ts";
import { type Addition, type Draft, RUNNING_USAGE, TOTAL_USAGE } from "../relay/engine_request.ts";
import { withMember } from "../relay/json_text.ts";
import type { Route } from "../routes.ts";
import { namedLengths } from "./demand.ts";

/** An engine refuses a length only if its context is shorter, and then the context is the limit. */
const LENGTH: Addition = { refusal: /max_model_len|context length|max_\w*tokens\W* is too large/, isLasting: false };
const SALT: Addition = {
  refusal: /cache_salt/,
  isLasting: true,
  notice: "The engine does not take cache_salt, so its prompt cache is shared between API keys.",
};

export interface Changes {
  /** The most tokens that each answer may have, where that is less than the request would get. */
  maxTokens?: number;
  /** Keeps the key's prompts apart in the engine's cache, where another key could find them by timing. */
  salt: string;
  /** The media that were fetched, in place of their addresses. */
  media: Splice[];
}

/** The client's request with `changes`, asking for usage, and without what the engine has `refused`. */
export function rewritten(route: Route, body: RequestBody, changes: Changes, refused: ReadonlySet<Addition>): Draft {
  const { outline } = body;
  const members: Members = {};
  const additions: Addition[] = [];
  if (!outline) return { parts: edited(body), additions };

  const { maxTokens } = changes;
  const { lengthFields = [] } = route;
  if (maxTokens !== undefined && lengthFields[0] && !refused.has(LENGTH)) {
    const named = namedLengths(lengthFields, outline);
    for (const [name, length] of named) if (length > maxTokens) members[name] = String(maxTokens);
    if (named.length === 0) members[lengthFields[0]] = String(maxTokens);
    // With `min_tokens`, a client could provoke a refusal of the length, and so be rid of it.
    if (named.length === 0 && !outline.members.has("min_tokens")) additions.push(LENGTH);
  }
  if (route.hasStreamOptions && outline.get("stream") === true && !refused.has(TOTAL_USAGE)) {
    askForUsage(outline, !refused.has(RUNNING_USAGE), members, additions);
  }
  if (route.tokens !== "none" && !outline.get("cache_salt") && !refused.has(SALT)) {
    members.cache_salt = `"${changes.salt}"`;
    additions.push(SALT);
  }
  return { parts: edited(body, members, changes.media), additions };
}

function askForUsage(outline: Outline, mayRun: boolean, members: Members, additions: Addition[]): void {
  const theirs = outline.get("stream_options") ?? undefined;
  if (theirs !== undefined && !isObject(theirs)) return;
  const total = !theirs?.include_usage;
  const running = mayRun && (total || !theirs?.continuous_usage_stats);
  if (running) additions.push(RUNNING_USAGE);
  if (total) additions.push(TOTAL_USAGE);
  if (!total && !running) return;

  const options = withMember(
    (theirs && outline.members.get("stream_options")?.head) ?? "{}",
    "include_usage",
    () => "true",
  );
  members.stream_options = running ? withMember(options, "continuous_usage_stats", () => "true") : options;
}
