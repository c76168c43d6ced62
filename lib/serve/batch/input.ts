import { crc32 } from "node:zlib";
import type { JsonObject } from "../../../proxy/formats/json.ts";
import { usageError } from "../../base/errors.ts";
import type { BatchTask, Item, Job } from "./job.ts";
import { openText } from "./lines.ts";
import { openAiJob } from "./openai_job.ts";
import { promptJob } from "./prompt_job.ts";
import { csvTable, emptyFile, isJsonl, jsonlTable } from "./tables.ts";
import type { Template } from "./template.ts";

export interface InputOptions {
  file: string;
  out: string;
  encoding?: string;
  prompt?: Template;
  task?: BatchTask;
  system?: string;
  model?: string;
  maxTokens?: number;
  temperature?: number;
}

export interface CheckedJob extends Job {
  /** One for each row. They tie a record in the output to the row that it answers. */
  checksums: Uint32Array;
}

export function checksumOf({ identity }: Item): number {
  return crc32(identity);
}

/**
 * Reads the whole input, and keeps four bytes for each row.
 *
 * @throws {CliError} For the first fault, with its line.
 */
export function checkInput(options: InputOptions, warn: (text: string) => void): CheckedJob {
  const job = readJob(options, warn);
  let checksums = new Uint32Array(1024);
  let count = 0;
  for (const item of job.items()) {
    if (count === checksums.length) checksums = new Uint32Array(checksums.buffer.transfer(count * 8));
    checksums[count++] = checksumOf(item);
  }
  if (count === 0) throw emptyFile(job.path);
  return { ...job, checksums: checksums.subarray(0, count) };
}

function readJob(options: InputOptions, warn: (text: string) => void): Job {
  const { file: path, prompt: template, task = "chat", system } = options;
  if (!template && (system || options.task)) {
    throw usageError("--task and --system go with --prompt", "In OpenAI's batch format, each line says these itself.");
  }
  if (system && task !== "chat") throw usageError("--system goes only with --task chat", "Put its text in --prompt.");
  const given = { model: options.model, max_tokens: options.maxTokens, temperature: options.temperature };
  const fields: JsonObject = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));

  const file = openText(path, options.encoding, warn);
  if (template) {
    const table = isJsonl(file) ? jsonlTable(file) : csvTable(file, template.columns, warn);
    return promptJob(path, table, { template, task, system, fields }, options.out, warn);
  }
  if (!isJsonl(file)) {
    const [column = "text"] = csvTable(file, [], warn).columns ?? [];
    throw usageError(
      `${path} needs --prompt`,
      `Say what to ask about each row, as in --prompt "Summarise: {${column}}".`,
    );
  }
  if (/\.[ct]sv$/i.test(options.out)) {
    throw usageError("OpenAI's batch format cannot be written as CSV", "Give --out a name that ends in .jsonl.");
  }
  return openAiJob(path, jsonlTable(file), fields);
}
