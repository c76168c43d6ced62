import { tryParseJson } from "../../formats/json.ts";
import { copyOf, JsonFault, type JsonPath, JsonScanner, type JsonValue, type ScanLimits } from "./scanner.ts";

/** About what English text averages in current tokenizers. */
export const BYTES_PER_TOKEN = 4;
const MAX_MEDIA_ADDRESSES = 100;

const MEMBERS = [
  ...["stream", "stream_options", "cache_salt", "prompt", "prompt_embeds", "echo", "n", "best_of"] as const,
  ...["max_tokens", "max_completion_tokens", "max_output_tokens", "min_tokens", "usage", "meta", "duration"] as const,
];
/** The top-level members that the proxy reads or sets. */
export type Member = typeof MEMBERS[number];

const names = (list: string): Set<string | undefined> => new Set(list.split(" "));
const KEPT = new Set<string | undefined>(MEMBERS);
/** Where requests and replies keep their text. Images and audio are under other names, and do not count. */
const TEXT = names(
  "system instructions messages prompt input inputs query queries documents texts text_1 text_2 " +
    "choices message output content text reasoning tool_calls function arguments",
).add(undefined);
const MAX_TEXT_DEPTH = 12;
/** What holds an address that the engine would fetch, either directly or as its `url`. */
const ADDRESSES = names("image_url video_url audio_url file_url");
const OTHER_MEDIA = names("source input_audio image_embeds audio_embeds video_embeds prompt_embeds");
/** The engine fetches nothing from these, and a tool may well take an address of its caller's own network. */
const OPAQUE = names("tools input arguments metadata response_format structured_outputs");

/** What the proxy needs to know of a JSON body, gathered as it arrives. Its size does not grow with the body's. */
export class Outline {
  /** Of members with one name, the last, which is the one that parsers keep. */
  readonly members = new Map<Member, JsonValue>();
  /** Media that the engine would fetch over the network. */
  readonly addresses: JsonValue[] = [];
  hasMedia = false;
  /** The object itself, once it has ended. */
  root = { end: 0, items: 0 };
  /** The most items in any top-level list, and the bytes of all the members that are not such lists. */
  readonly batch = { items: 1, sharedBytes: 0 };
  #textBytes = 0;
  readonly #scanner: JsonScanner;

  constructor(limits: ScanLimits) {
    this.#scanner = new JsonScanner(limits, (value, path) => this.#note(value, path));
  }

  /** A guess at its tokens, for when the engine does not say. */
  get tokens(): number {
    return Math.ceil(this.#textBytes / BYTES_PER_TOKEN);
  }

  /** @throws {JsonFault} */
  push(piece: string, isLast: boolean): void {
    this.#scanner.push(piece, isLast);
  }

  /** A member's value. One that is too long to be in view is `undefined`, like one that is missing. */
  get(name: Member): unknown {
    const member = this.members.get(name);
    return member && tryParseJson(member.head);
  }

  #note(value: JsonValue, path: JsonPath): void {
    const first = value.head[0];
    if (path.length === 0) this.root = { end: value.end, items: value.items };
    else if (path.length === 1) this.#noteMember(value, path[0]);
    if (OTHER_MEDIA.has(path.at(-1))) this.hasMedia = true;
    if (first === '"') {
      if (isAddress(path)) this.#noteAddress(value);
      else if (isText(path)) this.#textBytes += value.end - value.start - 2;
    } else if (isTokenList(value) && isText(path)) this.#textBytes += value.items * BYTES_PER_TOKEN;
  }

  #noteMember(value: JsonValue, name: string | undefined): void {
    if (KEPT.has(name)) this.members.set(name as Member, detached(value));
    if (value.head[0] === "[" && value.items > 1 && !isTokenList(value)) {
      this.batch.items = Math.max(this.batch.items, value.items);
    } else this.batch.sharedBytes += value.end - value.start;
  }

  #noteAddress(value: JsonValue): void {
    this.hasMedia = true;
    // vLLM reads a file only from a folder that its owner has named.
    if (/^"("|data:|file:)/i.test(value.head)) return;
    if (this.addresses.push(detached(value)) <= MAX_MEDIA_ADDRESSES) return;
    throw new JsonFault(`has more than ${MAX_MEDIA_ADDRESSES} media addresses`, true);
  }
}

/** A prompt may be a list of token numbers. */
export function isTokenList({ head }: JsonValue): boolean {
  return head[0] === "[" && /^\[\s*\d/.test(head);
}

function isText(path: JsonPath): boolean {
  return path[0] === "tools" || (path.length <= MAX_TEXT_DEPTH && path.every((name) => TEXT.has(name)));
}

function isAddress(path: JsonPath): boolean {
  // Cohere's format lists them.
  if (path[0] === "images") return true;
  const [name, parent] = [path.at(-1), path.at(-2)];
  const isNamedSo = name === "url" ? ADDRESSES.has(parent) || parent === "source" : ADDRESSES.has(name);
  // At the top, `input` is the prompt.
  return isNamedSo && !path.some((step, depth) => OPAQUE.has(step) && (depth > 0 || step !== "input"));
}

function detached(value: JsonValue): JsonValue {
  return { ...value, head: copyOf(value.head) };
}
