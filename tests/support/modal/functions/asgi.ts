/** HTTP as Modal hands it to a container. The SDK has no codec for these few messages. */
import { Buffer } from "node:buffer";

export const Format = { pickle: 1, asgi: 2 };

const Asgi = { request: 2, responseStart: 3, responseBody: 4, disconnect: 6 };

/** The arguments of the function call that stands for a request: `((scope,), {})`, pickled. */
export function requestArguments(request) {
  const { pathname, search } = new URL(request.url);
  const scope = {
    type: "http",
    http_version: "1.1",
    method: request.method,
    scheme: "https",
    path: pathname,
    query_string: Buffer.from(search.slice(1)),
    headers: [...request.headers].map((pair) => pair.map((text) => Buffer.from(text, "latin1"))),
  };
  return join("\x80\x04", pickle([[scope], {}]), ".");
}

export const bodyMessage = (body) => field(Asgi.request, field(1, body));
export const disconnectMessage = () => field(Asgi.disconnect, Buffer.alloc(0));

/** Reads a part of a response: `{ status, headers }`, or `{ body, more }`. */
export function readResponsePart(bytes) {
  const [[kind, message]] = fieldsOf(bytes);
  const fields = [...fieldsOf(message)];
  const all = (number) => fields.filter(([each]) => each === number).map(([, value]) => value);
  if (kind === Asgi.responseBody) return { body: all(1)[0] ?? new Uint8Array(), more: all(2)[0] === 1 };
  if (kind !== Asgi.responseStart) throw new Error(`The container sent ASGI message ${kind}`);
  const texts = all(2).map((value) => Buffer.from(value).toString("latin1"));
  return { status: all(1)[0], headers: texts.flatMap((text, index) => index % 2 ? [] : [[text, texts[index + 1]]]) };
}

function join(...parts) {
  return Buffer.concat(parts.map((part) => typeof part === "string" ? Buffer.from(part, "latin1") : part));
}

function pickle(value) {
  const sized = (opcode, bytes) => join(opcode, new Uint8Array(Uint32Array.of(bytes.length).buffer), bytes);
  if (typeof value === "string") return sized("X", Buffer.from(value));
  if (value instanceof Uint8Array) return sized("B", value);
  if (Array.isArray(value)) return join("](", ...value.map(pickle), "e");
  return join("}(", ...Object.entries(value).flatMap((entry) => entry.map(pickle)), "u");
}

function field(number, bytes) {
  const varint = (value) => value < 128 ? [value] : [value & 127 | 128, ...varint(value >>> 7)];
  return join(Uint8Array.from([number << 3 | 2, ...varint(bytes.length)]), bytes);
}

/** Yields `[number, value]` for a message whose fields are all integers or bytes. */
function* fieldsOf(bytes) {
  let at = 0;
  const varint = () => bytes[at] < 128 ? bytes[at++] : (bytes[at++] & 127) + 128 * varint();
  while (at < bytes.length) {
    const [tag, value] = [varint(), varint()];
    yield [tag >> 3, (tag & 7) === 0 ? value : bytes.subarray(at, at += value)];
  }
}
