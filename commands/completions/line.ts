import { usageError } from "../../lib/base/errors.ts";

export const MAX_LINE_LENGTH = 32 * 1024;

/** A command line up to the cursor, without its quotes and escapes. */
export interface TypedLine {
  /** The finished words, the program's name first. */
  before: string[];
  /** The word under the cursor, which may be empty. */
  word: string;
  /** The quote that is still open, if any. */
  quote: "" | "'" | '"';
  /** How much of `word` bash leaves in place: it replaces only what follows an open quote, a bare `=` or a bare `:`. */
  settled: number;
}

/** Splits as a POSIX shell does, but expands nothing and takes an unfinished line. */
export function splitLine(line: string): TypedLine {
  if (line.length > MAX_LINE_LENGTH) {
    throw usageError(`Cannot complete a line of more than ${MAX_LINE_LENGTH} characters`, "Shorten it.");
  }
  const before: string[] = [];
  let word: string | undefined;
  let quote: TypedLine["quote"] = "";
  let afterQuote = 0;
  let afterBreak = 0;

  for (let index = 0; index < line.length; index++) {
    const character = line.charAt(index);
    if (character === "\\" && escapes(quote, line.charAt(index + 1))) {
      const escaped = line.charAt(++index);
      if (escaped !== "\n") word = (word ?? "") + escaped;
    } else if (character === quote) {
      quote = "";
    } else if (!quote && (character === "'" || character === '"')) {
      quote = character;
      afterQuote = (word ??= "").length;
    } else if (!quote && " \t\n".includes(character)) {
      if (word !== undefined) before.push(word);
      word = undefined;
      afterBreak = 0;
    } else {
      word = (word ?? "") + character;
      if (!quote && "=:".includes(character)) afterBreak = word.length;
    }
  }
  return { before, word: word ?? "", quote, settled: quote ? afterQuote : afterBreak };
}

function escapes(quote: TypedLine["quote"], next: string): boolean {
  return quote === "" || (quote === '"' && '$`"\\\n'.includes(next));
}
