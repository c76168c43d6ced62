import type { IncomingMessage } from "node:http";
import { ENGINE_HEADER } from "../formats/deployment.ts";

/** Headers that describe one connection, or the framing of a body that the proxy frames anew. */
const HOP_BY_HOP = [
  ...["connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade"],
  "content-length",
];
const CREDENTIALS = [
  ...["authorization", "proxy-authorization", "x-api-key", "api-key", "cookie"],
  ...["modal-key", "modal-secret", "modal-authorization"],
];

// An engine with an origin check of its own, such as Ollama, would refuse the browsers that the proxy has let in.
const NOT_FOR_ENGINE = new Set([...HOP_BY_HOP, ...CREDENTIALS, "host", "expect", "accept-encoding", "origin"]);
const NOT_WITH_JSON = new Set([...NOT_FOR_ENGINE, "content-type"]);
const NOT_FOR_CLIENT = new Set([
  ...HOP_BY_HOP,
  ENGINE_HEADER,
  ...["access-control-allow-origin", "access-control-allow-credentials", "access-control-expose-headers"],
]);
/** A stream is passed on unpacked, and the proxy says itself that nobody may hold it back. */
const NOT_FOR_STREAM = new Set([...NOT_FOR_CLIENT, "content-encoding", "cache-control", "x-accel-buffering"]);

/** The client's headers for the engine, as names and values in turn. */
export function requestHeaders(incoming: IncomingMessage, isJson: boolean): string[] {
  // curl calls a body a form unless it is told otherwise, and vLLM would refuse that.
  return isJson
    ? [...passOn(incoming, NOT_WITH_JSON), "content-type", "application/json"]
    : passOn(incoming, NOT_FOR_ENGINE);
}

export function replyHeaders(reply: IncomingMessage): string[] {
  return passOn(reply, NOT_FOR_CLIENT);
}

export function streamHeaders(reply: IncomingMessage): string[] {
  return [...passOn(reply, NOT_FOR_STREAM), "cache-control", "no-cache", "x-accel-buffering", "no"];
}

function passOn({ rawHeaders, headers }: IncomingMessage, dropped: Set<string>): string[] {
  const { connection = "keep-alive" } = headers;
  const alsoDropped = connection === "keep-alive" ? [] : connection.toLowerCase().split(",").map((name) => name.trim());
  const kept: string[] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index]?.toLowerCase() ?? "";
    if (!dropped.has(name) && !alsoDropped.includes(name)) kept.push(name, rawHeaders[index + 1] ?? "");
  }
  return kept;
}
