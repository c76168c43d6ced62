/** Any table with `--prompt`: each row fills the template, and comes out again with its answer. */
import type { JsonObject } from "../../../proxy/formats/json.ts";
import { TASK_ROUTES } from "../../../proxy/formats/tasks.ts";
import { plural } from "../../base/format.ts";
import { quote } from "../../base/quantities.ts";
import { objectOf } from "../api/client.ts";
import { csvLine } from "./csv.ts";
import type { BatchTask, Item, Job, Layout, Outcome } from "./job.ts";
import { freeName, missingColumn, type Row, type Table } from "./tables.ts";
import { findColumn, type Template } from "./template.ts";

/** A model that continues a text does not stop by itself, and vLLM's own default of 16 tokens is hardly a sentence. */
const COMPLETION_TOKENS = 256;

export interface Asking {
  template: Template;
  task: BatchTask;
  system?: string;
  /** Further fields of each request, such as `model`. */
  fields: JsonObject;
}

interface Writer extends Layout {
  /** `added` holds the values of the added columns, in order. */
  record(row: Row, added: unknown[]): string;
}

/** Checks every row, and makes the job. The name of `outPath` decides between CSV and JSONL. */
export function promptJob(
  path: string,
  table: Table,
  asking: Asking,
  outPath: string,
  warn: (text: string) => void,
): Job {
  const columns = survey(path, table, asking.template, warn);
  const usual = [...asking.task === "embedding" ? ["embedding"] : ["answer", "finish_reason"], "error", "request_id"];
  const added = usual.map((name) => freeName(name, columns));
  if (added[0] !== usual[0]) warn(`${path} has a column "${usual[0]}" already, so the model's is "${added[0]}".`);

  const wantsCsv = /\.[ct]sv$/i.test(outPath) || (table.columns && !/\.(jsonl?|ndjson)$/i.test(outPath));
  const kept = /\.csv$/i.test(outPath) && table.separator === "\t" ? undefined : table.separator;
  const writer = wantsCsv ? csvWriter(columns, added, /\.tsv$/i.test(outPath) ? "\t" : kept ?? ",") : jsonWriter(added);
  const { model } = asking.fields;

  function* items(): Generator<Item> {
    for (const row of table.rows()) {
      const body = bodyOf(asking, asking.template.fill((column) => valueOf(path, row, column)));
      yield {
        line: row.line,
        route: TASK_ROUTES[asking.task],
        body,
        identity: JSON.stringify([row.fields, body]),
        record: (id, outcome) => writer.record(row, [...answerOf(asking.task, outcome), outcome.error ?? null, id]),
      };
    }
  }
  return { path, items, layout: writer, models: new Set(typeof model === "string" ? [model] : []) };
}

/** Sees that each row has what the template needs, and gives the names of all columns. */
function survey(path: string, table: Table, template: Template, warn: (text: string) => void): string[] {
  const columns = new Set(table.columns);
  const blank = { count: 0, line: 0 };
  for (const row of table.rows()) {
    for (const name in row.fields) columns.add(name);
    if (template.columns.map((column) => valueOf(path, row, column)).join("").trim()) continue;
    blank.count++;
    blank.line ||= row.line;
  }
  if (blank.count > 0) {
    const names = template.columns.map(quote).join(" or ");
    warn(`There is nothing under ${names} in ${plural(blank.count, "row")}, first on line ${blank.line}.`);
  }
  return [...columns];
}

function valueOf(path: string, { line, fields }: Row, column: string): string {
  const names = Object.keys(fields);
  const name = findColumn(names, column);
  if (name === undefined) throw missingColumn(path, line, column, names);
  return textOf(fields[name]);
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : value === null || value === undefined ? "" : JSON.stringify(value);
}

function bodyOf({ task, system, fields }: Asking, prompt: string): JsonObject {
  if (task === "embedding") return { input: prompt, ...fields };
  if (task === "completion") return { prompt, max_tokens: COMPLETION_TOKENS, ...fields };
  const opening = system ? [{ role: "system", content: system }] : [];
  return { messages: [...opening, { role: "user", content: prompt }], ...fields };
}

function answerOf(task: BatchTask, { response, error }: Outcome): unknown[] {
  const { choices, data } = objectOf(error === undefined && response?.body);
  const { embedding, message, text, finish_reason } = objectOf([choices ?? data].flat()[0]);
  return task === "embedding"
    ? [embedding ?? null]
    : [objectOf(message).content ?? text ?? null, finish_reason ?? null];
}

function csvWriter(columns: string[], added: string[], separator: string): Writer {
  return {
    // Without the mark, Excel takes UTF-8 for the computer's code page.
    header: `\ufeff${csvLine([...columns, ...added], separator)}`,
    isCsv: true,
    idPattern: /[,;\t|](req_\w+)\r?\n$/,
    record: ({ fields }, values) => {
      const own = columns.map((name) => Object.hasOwn(fields, name) ? fields[name] : "");
      return csvLine([...own, ...values].map(textOf), separator);
    },
  };
}

/** A row of JSONL is kept to the letter, as parsing would turn 1.0 into 1. */
function jsonWriter(added: string[]): Writer {
  return {
    header: "",
    isCsv: false,
    idPattern: /":"(req_\w+)"\}\r?\n$/,
    record: ({ fields, json = JSON.stringify(fields) }, values) =>
      `${json.slice(0, -1)},${
        JSON.stringify(Object.fromEntries(added.map((name, i) => [name, values[i]]))).slice(1)
      }\n`,
  };
}
