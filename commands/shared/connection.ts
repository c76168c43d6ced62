import { shellQuote } from "../../lib/base/quoting.ts";
import { type Connection, curlSnippet, KEY_VARIABLE, pythonSnippet } from "../../lib/serve/api/snippets.ts";
import { highlight } from "../../lib/terminal/highlight.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { renderList } from "../../lib/terminal/table.ts";

/**
 * How to call a served model: its URL, name and key, then snippets, which are not indented so that they paste as they
 * are. Without the key itself, it says how to get the one called `keyName`.
 */
export function renderConnection({ style }: Io, connection: Connection, keyName = "NAME"): string {
  const facts = renderList([
    [style.dim("Base URL"), style.cyan(`${connection.url}/v1`)],
    [style.dim("Model"), connection.model],
    [style.dim("API key"), connection.key ?? `export ${KEY_VARIABLE}=$(m-gpux serve keys show ${shellQuote(keyName)})`],
  ], Infinity);
  return [
    facts,
    `${style.dim("# From a shell")}\n${curlSnippet(connection)}`,
    `${style.dim("# From Python")}\n${highlight(pythonSnippet(connection), "python", style)}`,
  ].join("\n\n");
}
