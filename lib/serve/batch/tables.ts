/** The rows of a JSONL or CSV file. */
import { isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { CliError } from "../../base/errors.ts";
import { plural } from "../../base/format.ts";
import { quote } from "../../base/quantities.ts";
import { didYouMean } from "../../base/suggest.ts";
import { type CsvRecord, recordsOf, SEPARATORS } from "./csv.ts";
import { type Line, lineError, linesOf, type TextFile } from "./lines.ts";
import { findColumn } from "./template.ts";

/** How far down the header may be, below a title or notes. */
const MAX_HEADER_LINE = 30;

export interface Row {
  line: number;
  fields: JsonObject;
  /** The line of a JSONL file, as it is. */
  json?: string;
}

export interface Table {
  /** Of a CSV file, in order. */
  columns?: string[];
  separator?: string;
  /** Reads the file anew each time. Empty rows are left out. */
  rows(): Generator<Row>;
}

/** Whether a file is JSONL: by its name, or else by its first character. */
export function isJsonl(file: TextFile): boolean {
  if (/\.[ct]sv$/i.test(file.path)) return false;
  const first = linesOf(file).find(({ text }) => text.trim());
  return /\.(jsonl?|ndjson)$/i.test(file.path) || /^\s*\{/.test(first?.text ?? "");
}

export function jsonlTable(file: TextFile): Table {
  return {
    *rows(): Generator<Row> {
      for (const { number, text } of linesOf(file)) {
        const json = text.trim();
        if (!json) continue;
        const fields = parseExactly(json);
        if (isObject(fields)) yield { line: number, fields, json };
        else {
          const fault = fields === undefined ? "is not valid JSON" : "is not a JSON object";
          throw lineError(file.path, number, fault, "JSONL has one whole {…} on each line, with no [ ] around them.");
        }
      }
    },
  };
}

/** The header is the first row that has all the `wanted` columns, and the separator is the one that shows them. */
export function csvTable(file: TextFile, wanted: readonly string[], warn: (text: string) => void): Table {
  const { header, separator } = findHeader(file, wanted);
  const names = header.cells.map((name) => name.trim());
  for (const name of wanted.map((column) => findColumn(names, column) ?? column)) {
    if (names.indexOf(name) === names.lastIndexOf(name)) continue;
    throw lineError(file.path, header.line, `has two columns named ${quote(name)}`, "Rename one of them.");
  }
  const isTitle = ({ text }: Line): boolean => /[^\s,;|"]/.test(text) && !/^"?sep=/i.test(text);
  if (linesOf(file).take(header.line - 1).some(isTitle)) {
    warn(`The header of ${file.path} is on line ${header.line}. What is above it is left out.`);
  }
  // Typed by hand as "a, b", the space belongs to the separator.
  const isSpaced = header.cells.slice(1).every((name) => name.startsWith(" "));
  const unspaced = (cell: string, index: number): string => isSpaced && index > 0 ? cell.replace(/^ /, "") : cell;
  const columns: string[] = [];
  for (const [index, name] of names.entries()) columns.push(freeName(name || `column_${index + 1}`, columns));

  return {
    columns,
    separator,
    *rows(): Generator<Row> {
      for (const { line, cells } of recordsOf(file.path, linesOf(file).drop(header.line - 1), separator).drop(1)) {
        if (cells.every(isBlank)) continue;
        if (!cells.slice(columns.length).every(isBlank)) {
          const fault = `has ${plural(cells.length, "cell")}, and the header has ${columns.length}`;
          throw lineError(file.path, line, fault, `Put quotes around a cell that holds ${quote(separator ?? ",")}.`);
        }
        const values = cells.slice(0, columns.length).map(unspaced);
        yield { line, fields: Object.fromEntries(values.map((value, index) => [columns[index], value])) };
      }
    },
  };
}

/** `name`, or `name_2` and so on if it is taken. */
export function freeName(name: string, taken: readonly string[]): string {
  let free = name;
  for (let count = 2; taken.includes(free); count++) free = `${name}_${count}`;
  return free;
}

export function missingColumn(path: string, line: number, column: string, names: readonly string[]): CliError {
  const has = `It has: ${names.slice(0, 20).map(quote).join(", ") || "nothing"}.`;
  const escape = `For the text {${column}} itself, write {{${column}}}.`;
  return lineError(path, line, `has no column ${quote(column)}`, `${didYouMean(column, names)}${has} ${escape}`);
}

function findHeader(file: TextFile, wanted: readonly string[]): { header: CsvRecord; separator?: string } {
  const top = linesOf(file).take(MAX_HEADER_LINE).toArray();
  const readings = top.flatMap((_, index) =>
    [undefined, ...SEPARATORS]
      .flatMap((separator) => {
        const header = tryRecord(top.slice(index), separator);
        return header && !header.cells.every(isBlank) && !/^sep=/i.test(header.cells[0] ?? "")
          ? [{ header, separator }]
          : [];
      })
      .sort((a, b) => b.header.cells.length - a.header.cells.length)
  );
  const lacking = ({ cells }: CsvRecord): string | undefined => wanted.find((column) => !findColumn(cells, column));
  const found = readings.find(({ header }) => lacking(header) === undefined);
  if (found) return found;
  const { header } = readings[0] ?? {};
  if (!header) throw emptyFile(file.path);
  throw missingColumn(file.path, header.line, lacking(header) ?? "", header.cells);
}

export function emptyFile(path: string): CliError {
  return new CliError(`Cannot use ${path}: it has no rows`, { nextStep: "Check that it is the file you meant." });
}

function tryRecord(lines: Line[], separator: string | undefined): CsvRecord | undefined {
  try {
    const [record] = recordsOf("", lines, separator);
    return record;
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
  }
}

function isBlank(cell: string): boolean {
  return cell.trim() === "";
}

/** Keeps the digits of an id or a seed that is too long for a JavaScript number. Undefined if it is not JSON. */
function parseExactly(json: string): unknown {
  const { rawJSON } = JSON as JSON & { rawJSON(text: string): unknown };
  const keepDigits = (_: string, value: unknown, context?: { source: string }): unknown =>
    typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER && context ? rawJSON(context.source) : value;
  try {
    return JSON.parse(json, /\d{16}/.test(json) ? keepDigits : undefined);
  } catch {
    return undefined;
  }
}
