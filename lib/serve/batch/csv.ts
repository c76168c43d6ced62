import { type Line, lineError, MAX_ROW_CHARS } from "./lines.ts";

export const SEPARATORS = [",", ";", "\t", "|"];

/** What a spreadsheet would run as a formula. A signed number is only a number. */
const FORMULA = /^(?![+-]\d+([.,]\d+)*(e[+-]?\d+)?%?$)\s*[=+\-@]/i;
const MEND_QUOTES = 'Put quotes around the whole cell, and write each quote inside it twice: "a ""b"" c".';

export interface CsvRecord {
  /** Where it starts. */
  line: number;
  cells: string[];
}

/** Splits lines into records. With no `separator`, as in a file of one column, each record is one cell. */
export function* recordsOf(path: string, lines: Iterable<Line>, separator: string | undefined): Generator<CsvRecord> {
  const cellEnd = (text: string, from: number): number => {
    const found = separator ? text.indexOf(separator, from) : -1;
    return found < 0 ? text.length : found;
  };
  let record: CsvRecord = { line: 0, cells: [] };
  /** A cell whose closing quote is still to come. */
  let open: string | undefined;

  for (const { number, text } of lines) {
    if (open === undefined) record = { line: number, cells: [] };
    for (let at = 0; at <= text.length;) {
      if (open === undefined) {
        const end = cellEnd(text, at);
        const cell = text.slice(at, end);
        const opening = /^ *"/.exec(cell)?.[0];
        if (opening) open = "";
        else record.cells.push(cell);
        at = opening ? at + opening.length : end + 1;
        continue;
      }
      const closing = closingQuote(text, at);
      open += text.slice(at, closing).replaceAll('""', '"');
      if (closing === undefined) break;
      const end = cellEnd(text, closing);
      if (text.slice(closing + 1, end).trim()) {
        throw lineError(path, record.line, "has a quoted cell that goes on after its closing quote", MEND_QUOTES);
      }
      record.cells.push(open);
      [open, at] = [undefined, end + 1];
    }
    if (open === undefined) yield record;
    else if ((open += "\n").length > MAX_ROW_CHARS) break;
  }
  if (open !== undefined) throw lineError(path, record.line, "opens a quote that is never closed", MEND_QUOTES);
}

/** One record, with its line end. A cell that looks like a formula gets the apostrophe that keeps it text. */
export function csvLine(cells: readonly string[], separator: string): string {
  return cells.map((cell) => {
    const guarded = FORMULA.test(cell) ? `'${cell}` : cell;
    return /[",;\t|\r\n]/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
  }).join(separator) + "\n";
}

function closingQuote(text: string, from: number): number | undefined {
  for (let at = text.indexOf('"', from); at >= 0; at = text.indexOf('"', at + 2)) {
    if (text[at + 1] !== '"') return at;
  }
}
