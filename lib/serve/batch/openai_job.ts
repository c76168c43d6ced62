/** OpenAI's batch format: a request on each line in, and a response on each line out. */
import { crc32 } from "node:zlib";
import { isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { TASK_ROUTES } from "../../../proxy/formats/tasks.ts";
import { usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import type { Item, Job } from "./job.ts";
import { lineError } from "./lines.ts";
import type { Row, Table } from "./tables.ts";

/** The field that each route cannot do without. */
const NEEDS = new Map<unknown, string>([
  [TASK_ROUTES.chat, "messages"],
  [TASK_ROUTES.completion, "prompt"],
  [TASK_ROUTES.embedding, "input"],
]);
const EXAMPLE = 'A line looks like {"custom_id": "1", "url": "/v1/chat/completions", "body": {"messages": […]}}.';

/**
 * Checks every line, and makes the job.
 *
 * @param overrides Fields that replace those of each request, such as `model`.
 */
export function openAiJob(path: string, table: Table, overrides: JsonObject): Job {
  const [first] = table.rows();
  if (first && !["custom_id", "body"].some((field) => field in first.fields)) {
    const [column = "text"] = Object.keys(first.fields);
    throw usageError(
      `${path} is not in OpenAI's batch format, so it needs --prompt`,
      `Say what to ask about each row, as in --prompt "Summarise: {${column}}".`,
    );
  }
  const items = (): Generator<Item> => itemsOf(path, table, overrides);
  const models = new Set<string>();
  let count = 0;
  for (const { body } of items()) {
    if (typeof body.model === "string") models.add(body.model);
    count++;
  }
  checkUnique(path, table, count);
  return { path, items, models, layout: { header: "", isCsv: false, idPattern: /^\{"id":"batch_(\w+)"/ } };
}

function* itemsOf(path: string, table: Table, overrides: JsonObject): Generator<Item> {
  for (const { line, fields } of table.rows()) {
    const fault = faultOf(fields);
    if (fault) throw lineError(path, line, fault, EXAMPLE);
    const { custom_id, url } = fields;
    const body = { ...fields.body as JsonObject, ...overrides };
    yield {
      line,
      route: String(url),
      body,
      identity: JSON.stringify([custom_id, url, body]),
      record: (id, { response, error }) =>
        JSON.stringify({
          id: `batch_${id}`,
          custom_id,
          response: response
            ? { status_code: response.status, request_id: response.requestId ?? id, body: response.body }
            : null,
          error: error === undefined ? null : { code: response ? "request_failed" : "no_response", message: error },
        }) + "\n",
    };
  }
}

function faultOf({ custom_id: id, method = "POST", url, body }: JsonObject): string | undefined {
  if (typeof id !== "string" || !id) return 'needs a "custom_id" that is text';
  if (typeof method !== "string" || method.toUpperCase() !== "POST") return 'has a "method" other than POST';
  const needed = NEEDS.get(url);
  if (!needed) return `needs a "url" that is one of ${[...NEEDS.keys()].join(", ")}`;
  if (!isObject(body)) return 'needs a "body" that is an object';
  const value = body[needed];
  const isList = Array.isArray(value) && value.length > 0;
  if (needed === "messages" && !(isList && value.every((each) => isObject(each) && typeof each.role === "string"))) {
    return 'needs "messages" in its body: a list in which each has a "role"';
  }
  if (!isList && (typeof value !== "string" || !value)) return `needs "${needed}" in its body`;
  if (body.model !== undefined && typeof body.model !== "string") return 'has a "model" that is not text';
  if (body.stream) return 'asks for "stream", which a batch cannot record';
}

/** Sorts a number for each id, as a set of a million ids would take more memory than all the rest. */
function checkUnique(path: string, table: Table, count: number): void {
  const digest = ({ fields }: Row): number => crc32(String(fields.custom_id));
  const digests = new Uint32Array(count);
  table.rows().forEach((row, index) => digests[index] = digest(row));
  const repeated = new Set(digests.sort().filter((each, index) => each === digests[index - 1]));
  if (repeated.size === 0) return;

  const lines = new Map<unknown, number>();
  for (const { line, fields: { custom_id: id } } of table.rows().filter((row) => repeated.has(digest(row)))) {
    const earlier = lines.get(id);
    const fault = `repeats the custom_id ${quote(String(id))} of line ${earlier}`;
    if (earlier) throw lineError(path, line, fault, "Give each line an id of its own.");
    lines.set(id, line);
  }
}
