import { usageError } from "../../lib/base/errors.ts";
import { parseTemperature, parseTokens, quote, wholeNumber } from "../../lib/base/quantities.ts";
import { BATCH_TASKS, type BatchTask } from "../../lib/serve/batch/job.ts";
import { parseEncoding } from "../../lib/serve/batch/lines.ts";
import { parseTemplate } from "../../lib/serve/batch/template.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { serverFlags } from "./server.ts";

const MAX_CONCURRENCY = 15_000;

export default defineCommand({
  details: "FILE is in OpenAI's batch format, or is any CSV or JSONL file with --prompt. All of it is checked before " +
    "the GPU wakes. If the batch stops, run the same command again: rows that have an answer are not sent twice.",
  parameters: {
    file: argument.required("FILE", "The rows to answer", { complete: "files" }),
    out: flag.text("FILE", "Where the answers go (required)", { complete: "files" }),
    prompt: flag.value("TEMPLATE", "What to ask about each row; {name} stands for a column", parseTemplate),
    task: flag.value("TASK", "With --prompt: chat (the default), completion or embedding", parseTask, {
      complete: BATCH_TASKS,
    }),
    system: flag.text("TEXT", "With --prompt: a system message"),
    model: flag.text("MODEL", "Which of the server's models to ask, whatever the file says"),
    maxTokens: flag.value("TOKENS", "The longest answer", parseTokens),
    temperature: flag.value("NUMBER", "From 0, for the likeliest words, to 2", parseTemperature),
    concurrency: flag.value(
      "N",
      "The most requests at once (default: enough to fill the engine)",
      wholeNumber(1, MAX_CONCURRENCY),
    ),
    encoding: flag.value("NAME", "The file's encoding, if it is not Unicode", parseEncoding),
    ...serverFlags,
  },
  examples: [
    'm-gpux serve batch reviews.csv --prompt "Is this review positive? {text}" --out labelled.csv',
    'm-gpux serve batch papers.jsonl --prompt "{abstract}" --task embedding --out vectors.jsonl',
    "# A file in OpenAI's batch format",
    "m-gpux serve batch requests.jsonl --out results.jsonl",
  ],
  async run(ctx, { out, ...options }) {
    if (!out) throw usageError("Missing --out FILE", "Name a file for the answers, as in `--out answers.jsonl`.");
    const { runBatch } = await import("./batch/flow.ts");
    return await runBatch(ctx, { ...options, out });
  },
});

function parseTask(text: string): BatchTask {
  const task = BATCH_TASKS.find((each) => [each, `${each}s`].includes(text.trim().toLowerCase()));
  if (task) return task;
  throw usageError(`${quote(text)} is not a task`, `Choose from: ${BATCH_TASKS.join(", ")}.`);
}
