import { usageError } from "../../base/errors.ts";

/** A doubled brace, or a name in braces. JSON such as `{"label": 1}` is neither, so it needs no escaping. */
const MARK = /\{\{\s*([^{}":\n]+?)\s*\}\}|\{\s*([^{}":\s][^{}":\n]*?)\s*\}/g;

/** The text of `--prompt`. */
export interface Template {
  /** The columns that it names. */
  columns: string[];
  fill(valueOf: (column: string) => string): string;
}

/** `{name}` stands for a column, and `{{name}}` for the text `{name}`. */
export function parseTemplate(text: string): Template {
  const columns = [...new Set([...text.matchAll(MARK)].flatMap(([, , column]) => column ?? []))];
  if (columns.length === 0) {
    throw usageError(
      "it names no column, so every row would get the same prompt",
      'Put a column\'s name in single braces, as in --prompt "Summarise: {text}".',
    );
  }
  return {
    columns,
    fill: (valueOf) => text.replace(MARK, (mark, _, column?: string) => column ? valueOf(column) : mark.slice(1, -1)),
  };
}

/** Which of `names` a column is: the same name, or else the only one that differs just in case or spacing. */
export function findColumn(names: readonly string[], column: string): string | undefined {
  if (names.includes(column)) return column;
  const plain = (name: string): string => name.normalize().trim().replace(/\s+/g, " ").toLowerCase();
  const alike = new Set(names.filter((name) => plain(name) === plain(column)));
  return alike.size === 1 ? [...alike][0] : undefined;
}
