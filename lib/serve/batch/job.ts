/** What the two forms of input have in common: each row is one request, and gets one record in the output. */
import type { JsonObject } from "../../../proxy/formats/json.ts";
import type { Task } from "../../../proxy/formats/tasks.ts";

export const BATCH_TASKS = ["chat", "completion", "embedding"] as const satisfies readonly Task[];
export type BatchTask = typeof BATCH_TASKS[number];

export interface Job {
  /** Of the input. */
  path: string;
  /** Reads the input anew each time. */
  items(): Generator<Item>;
  layout: Layout;
  /** The names that its rows give as `model`. A row that gives none goes to the server's main model. */
  models: ReadonlySet<string>;
}

export interface Item {
  line: number;
  route: string;
  body: JsonObject;
  /** All that the record depends on. An answer is only kept while this stays the same. */
  identity: string;
  /** The row's record in the output, with its line end. */
  record(id: string, outcome: Outcome): string;
}

/** How an output file looks. */
export interface Layout {
  /** What comes before the records. */
  header: string;
  /** Whether a line end between quotes belongs to its record. */
  isCsv: boolean;
  /** Finds the id that a record was given, as its first group. */
  idPattern: RegExp;
}

export interface Outcome {
  /** Absent if the connection failed. */
  response?: { status: number; requestId: string | null; body: unknown };
  /** Why the row has no answer. */
  error?: string;
}
