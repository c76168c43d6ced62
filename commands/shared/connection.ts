import { type Connection, curlSnippet, KEY_VARIABLE, pythonSnippet } from "../../lib/api/snippets.ts";
import { highlight } from "../../lib/terminal/highlight.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { renderList } from "../../lib/terminal/table.ts";

/** How to call a served model: its URL, name and key, then snippets. They are not indented, so they paste as they are. */
export function renderConnection({ style }: Io, connection: Connection): string {
  const facts = renderList([
    [style.dim("Base URL"), style.cyan(`${connection.url}/v1`)],
    [style.dim("Model"), connection.model],
    [style.dim("API key"), connection.key ?? `set ${KEY_VARIABLE} to what \`m-gpux serve keys show NAME\` prints`],
  ], Infinity);
  return [
    facts,
    `${style.dim("# From a shell")}\n${curlSnippet(connection)}`,
    `${style.dim("# From Python")}\n${highlight(pythonSnippet(connection), "python", style)}`,
  ].join("\n\n");
}
