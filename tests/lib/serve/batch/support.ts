import { join } from "node:path";
import { checkInput } from "../../../../lib/serve/batch/input.ts";
import { Output } from "../../../../lib/serve/batch/output.ts";
import { BatchRun } from "../../../../lib/serve/batch/run.ts";
import { parseTemplate } from "../../../../lib/serve/batch/template.ts";

export const jsonl = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join("");
export const parseJsonl = (text) => text.split("\n").slice(0, -1).map((line) => JSON.parse(line));

export const chatLine = (id, content = `question ${id}`) => ({
  custom_id: String(id),
  method: "POST",
  url: "/v1/chat/completions",
  body: { model: "test-model", messages: [{ role: "user", content }] },
});

/** A scratch folder in which to check and run batches in this process. */
export function batchFolder() {
  const folder = Deno.makeTempDirSync({ prefix: "mgpux-batch-" });
  const path = (name) => join(folder, name);
  const warnings = [];
  const write = (name, content) =>
    Deno.writeFileSync(path(name), typeof content === "string" ? new TextEncoder().encode(content) : content);
  const check = (name, { prompt, out = "out.jsonl", ...options } = {}) =>
    checkInput(
      { file: path(name), out: path(out), prompt: prompt && parseTemplate(prompt), ...options },
      (text) => warnings.push(text),
    );

  /** Gives the run's tally, with `error` if it stopped. Only a proxy, which takes a key, has figures to go by. */
  async function run(
    api,
    name,
    { out = "out.jsonl", concurrency = api.key ? undefined : 8, adjustMs = 20, ...options } = {},
  ) {
    const job = check(name, { out, ...options });
    using output = new Output(path(out), job);
    const timings = { retryMs: 1, adjustMs };
    const batch = new BatchRun(api, job, output, {
      model: "test-model",
      containers: 1,
      concurrency,
      timings,
      onFailure() {},
    });
    const error = await batch.run().catch((error) => error);
    return { ...batch.tally, error };
  }

  return {
    path,
    warnings,
    write,
    check,
    run,
    read: (name = "out.jsonl") => Deno.readTextFileSync(path(name)),
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}
