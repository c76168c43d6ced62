/**
 * Checks a JSON object piece by piece, and builds none of it. `JSON.parse` would take forty times a hostile body's size
 * in memory, and let nothing else run meanwhile. The text is read as Latin-1, so a position in it counts bytes.
 */

/** How much of a value, from its start, is always in view. */
export const VIEW_BYTES = 8192;
/** Enough of a longer object or list to tell what it holds. */
const OPENING_BYTES = 128;

export interface ScanLimits {
  depth: number;
  values: number;
  /** Objects and lists. */
  containers: number;
}

export interface JsonValue {
  start: number;
  end: number;
  /** Its text, up to `VIEW_BYTES` of it. Of a longer object or list, there may be only the opening. */
  head: string;
  /** How many values an object or list holds directly. */
  items: number;
}

/** The names that lead to a value. An item of a list has none. */
export type JsonPath = readonly (string | undefined)[];

/** Its message completes "The body …". */
export class JsonFault extends Error {
  override readonly name = "JsonFault";

  constructor(message = "is not valid JSON", readonly isOverLimit = false) {
    super(message);
  }
}

// deno-lint-ignore no-control-regex
const STRING_PART = /(?:[^"\\\0-\x1f]+|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*/y;
const SCALAR = /-?(?:0|[1-9]\d{0,999})(?:\.\d{1,2000})?(?:[eE][+-]?\d{1,999})?|true|false|null/y;
/** Token numbers and embeddings come in long lists, which are far quicker to pass over several at a time. */
const RUN_LENGTH = 32;
const NUMBER_RUN = new RegExp(
  String.raw`(?:-?(?:0|[1-9]\d{0,20})(?:\.\d{1,30})?(?:e-?\d{1,3})?, ?){${RUN_LENGTH}}`,
  "y",
);
const SPACE = /[ \t\r\n]*/y;
const BYTE_ORDER_MARK = "\xef\xbb\xbf";

type Expected = "value" | "value or end" | "name" | "name or end" | "colon" | "comma or end" | "nothing";

export class JsonScanner {
  #expected: Expected = "value";
  readonly #open: JsonValue[] = [];
  readonly #path: (string | undefined)[] = [];
  /** The string, or name, that is being read. */
  #string: JsonValue | undefined;
  #unread = "";
  /** Where `#unread` starts. */
  #offset = 0;
  #values = 0;
  #containers = 0;

  /** `visit` is told of each value as it ends, and last of the object itself. It may miss the numbers of a list. */
  constructor(
    private readonly limits: ScanLimits,
    private readonly visit: (value: JsonValue, path: JsonPath) => void,
  ) {}

  /** @throws {JsonFault} */
  push(piece: string, isLast: boolean): void {
    const text = this.#unread + piece;
    // Stopping short means that no name, number or escape is ever cut by the end of a piece.
    const stop = isLast ? text.length : text.length - VIEW_BYTES;
    let at = this.#offset === 0 && text.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;
    while (at < stop) at = this.#string ? this.#readString(this.#string, text, at) : this.#readToken(text, at);
    this.#unread = text.slice(at);
    this.#offset += at;
    if (!isLast) this.#letGoOfPiece();
    if (isLast && this.#expected !== "nothing") throw new JsonFault(this.#offset === 0 ? "is empty" : undefined);
  }

  /** A body may wait long for its next piece, and each value that is open would keep a whole piece alive. */
  #letGoOfPiece(): void {
    this.#unread = copyOf(this.#unread);
    if (this.#string) this.#string.head = copyOf(this.#string.head);
    for (const container of this.#open) {
      const isOutOfView = this.#offset - container.start > VIEW_BYTES && container.head.length > OPENING_BYTES;
      if (isOutOfView) container.head = copyOf(container.head.slice(0, OPENING_BYTES));
    }
  }

  #readToken(text: string, at: number): number {
    const character = text[at];
    const expected = this.#expected;
    if (character === " " || character === "\n" || character === "\r" || character === "\t") {
      return endOf(SPACE, text, at);
    }
    if (character === "}" || character === "]") return this.#close(character, at + 1);
    if (expected === "value" || expected === "value or end") return this.#readValue(text, at);

    if (character === ":" && expected === "colon") this.#expected = "value";
    else if (character === "," && expected === "comma or end") this.#expected = this.#isInList ? "value" : "name";
    else if (character === '"' && (expected === "name" || expected === "name or end")) {
      this.#expected = "name";
      this.#string = this.#begin(text, at);
    } else throw this.#fault(text, at);
    return at + 1;
  }

  #readValue(text: string, at: number): number {
    const { limits } = this;
    const character = text[at];
    if (this.#open.length === 0 && character !== "{") {
      const looksLikeJson = character === "[" || character === '"' || endOf(SCALAR, text, at) > 0;
      throw looksLikeJson ? new JsonFault("is not an object") : this.#fault(text, at);
    }
    const parent = this.#open.at(-1);
    const runEnd = parent && parent.items % RUN_LENGTH === 1 && this.#isInList ? endOf(NUMBER_RUN, text, at) : 0;
    this.#values += runEnd > 0 ? RUN_LENGTH : 1;
    if (this.#values > limits.values) throw overLimit(`has more than ${limits.values} values`);
    if (parent && runEnd > 0) {
      parent.items += RUN_LENGTH;
      return runEnd;
    }
    const value = this.#begin(text, at);
    if (character === '"') this.#string = value;
    else if (character === "{" || character === "[") {
      if (++this.#containers > limits.containers) {
        throw overLimit(`has more than ${limits.containers} objects and lists`);
      }
      if (this.#open.push(value) > limits.depth) throw overLimit(`is nested more than ${limits.depth} deep`);
      this.#path.push(undefined);
      this.#expected = character === "{" ? "name or end" : "value or end";
    } else {
      const end = endOf(SCALAR, text, at);
      if (end === 0) throw this.#fault(text, at);
      return this.#finish(value, end);
    }
    return at + 1;
  }

  #readString(string: JsonValue, text: string, at: number): number {
    const end = endOf(STRING_PART, text, at);
    if (text[end] !== '"') {
      // It may only have reached the end of the piece. If that is a fault, the next try gets nowhere.
      if (end === at) throw new JsonFault();
      return end;
    }
    this.#string = undefined;
    if (this.#expected !== "name") return this.#finish(string, end + 1);
    const length = this.#offset + end + 1 - string.start;
    const name = length > VIEW_BYTES ? "" : string.head.slice(1, length - 1);
    this.#path[this.#path.length - 1] = name.includes("\\") ? JSON.parse(`"${name}"`) : name;
    this.#expected = "colon";
    return end + 1;
  }

  #close(bracket: "}" | "]", end: number): number {
    const isInList = this.#isInList;
    const mayEnd = this.#expected === "comma or end" || this.#expected === (isInList ? "value or end" : "name or end");
    const container = this.#open.pop();
    if (!container || !mayEnd || isInList !== (bracket === "]")) throw new JsonFault();
    this.#path.pop();
    return this.#finish(container, end);
  }

  #begin(text: string, at: number): JsonValue {
    return { start: this.#offset + at, end: 0, head: text.slice(at, at + VIEW_BYTES), items: 0 };
  }

  #finish(value: JsonValue, end: number): number {
    value.end = this.#offset + end;
    value.head = value.head.slice(0, value.end - value.start);
    const parent = this.#open.at(-1);
    if (parent) parent.items++;
    this.#expected = parent ? "comma or end" : "nothing";
    this.visit(value, this.#path);
    return end;
  }

  get #isInList(): boolean {
    return this.#open.at(-1)?.head[0] === "[";
  }

  #fault(text: string, at: number): JsonFault {
    const isBinary = this.#offset + at < 4 && text.slice(0, 4).includes("\0");
    return new JsonFault(isBinary ? "is UTF-16 or binary data" : undefined);
  }
}

/** A slice of a string keeps the whole of it alive, and a copy does not. */
export function copyOf(text: string): string {
  return ` ${text}`.slice(1);
}

/** Where a match that starts at `at` ends, or 0 if there is none. */
function endOf(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  pattern.test(text);
  return pattern.lastIndex;
}

function overLimit(message: string): JsonFault {
  return new JsonFault(message, true);
}
