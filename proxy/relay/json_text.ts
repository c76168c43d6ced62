/**
 * Edits one member of a JSON object and leaves every other character alone. Parsing and printing it again would round
 * large integers and respell numbers and escapes. The text must be known to be a valid JSON object.
 */

interface Member {
  /** The comma or brace before it. */
  before: number;
  colon: number;
  /** The comma or brace after it. */
  after: number;
}

/** `text` with the member `name` set to the JSON that `edit` makes of its present value, if it has one. */
export function withMember(text: string, name: string, edit: (value?: string) => string): string {
  const member = findMember(text, name);
  if (member) {
    const { colon, after } = member;
    return text.slice(0, colon + 1) + edit(text.slice(colon + 1, after)) + text.slice(after);
  }
  const end = text.lastIndexOf("}");
  const comma = text.slice(0, end).trimEnd().endsWith("{") ? "" : ",";
  return `${text.slice(0, end)}${comma}${JSON.stringify(name)}:${edit()}${text.slice(end)}`;
}

export function withoutMember(text: string, name: string): string {
  const member = findMember(text, name);
  if (!member) return text;
  const { before, after } = member;
  if (text[before] === ",") return text.slice(0, before) + text.slice(after);
  return text.slice(0, before + 1) + text.slice(text[after] === "," ? after + 1 : after);
}

/** The last top-level member of that name, which is the one that parsers keep. */
function findMember(text: string, name: string): Member | undefined {
  let found: Member | undefined;
  let [depth, before, colon] = [0, 0, -1];
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') index = closingQuote(text, index);
    else if (character === "{" || character === "[") {
      if (++depth === 1) before = index;
    } else if (depth > 1) {
      if (character === "}" || character === "]") depth--;
    } else if (character === ":") colon = index;
    else if (character === "," || character === "}") {
      if (colon > before && isName(text.slice(before + 1, colon), name)) found = { before, colon, after: index };
      before = index;
    }
  }
  return found;
}

function isName(key: string, name: string): boolean {
  return (key.includes(name) || key.includes("\\")) && JSON.parse(key) === name;
}

function closingQuote(text: string, opening: number): number {
  for (let quote = text.indexOf('"', opening + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return quote;
  }
  return text.length;
}
