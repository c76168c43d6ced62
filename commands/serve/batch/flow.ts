import { CliError } from "../../../lib/base/errors.ts";
import { formatCount, plural } from "../../../lib/base/format.ts";
import { ApiError } from "../../../lib/serve/api/errors.ts";
import { figuresOf } from "../../../lib/serve/batch/figures.ts";
import { type CheckedJob, checkInput, type InputOptions } from "../../../lib/serve/batch/input.ts";
import { Output } from "../../../lib/serve/batch/output.ts";
import { BatchRun } from "../../../lib/serve/batch/run.ts";
import type { Context } from "../../framework/mod.ts";
import { awakeModels, identifyServer } from "../awake.ts";
import type { ServerOptions } from "../server.ts";
import { watchCost } from "./cost.ts";
import { showProgress, showSummary, type Summary } from "./view.ts";

/** After so many, failures are only counted. */
const FAILURES_SHOWN = 3;

export interface BatchOptions extends InputOptions, ServerOptions {
  concurrency?: number;
}

/** Checks the input, wakes the model if any row is left, and reports. Returns the exit code. */
export async function runBatch(ctx: Context, options: BatchOptions): Promise<number> {
  const { io } = ctx;
  io.note(`Checking ${options.file}...`);
  const job = checkInput(options, (text) => io.warn(text));
  using output = new Output(options.out, job);
  const total = job.checksums.length;
  if (output.answered === total) {
    output.tidy();
    const figures = figuresOf({ promptTokens: 0, completionTokens: 0 }, 0, 0);
    const summary: Summary = { out: output.name, total, done: total, failed: 0, cutOff: 0, ...figures, stopped: null };
    io.result(summary, () => io.success(`${output.name} has an answer for every row already. Nothing was sent.`));
    return 0;
  }
  const kept = output.answered > 0 ? ` ${output.name} has the other ${formatCount(output.answered)} already.` : "";
  io.note(`${plural(total - output.answered, "row")} to send.${kept}`);
  return await sendRows(ctx, options, job, output);
}

async function sendRows(ctx: Context, options: BatchOptions, job: CheckedJob, output: Output): Promise<number> {
  const { io } = ctx;
  const server = await identifyServer(ctx, options);
  const { target, url, key } = server;
  const api = { url, key, signal: ctx.signal };
  using cost = await watchCost(ctx, target);
  const [main] = await awakeModels(ctx, server, [...job.models]).catch((error: unknown) => {
    throw error instanceof ApiError && error.status === 429 ? resumable(error) : error;
  });

  const run = new BatchRun(api, job, output, {
    model: main?.id ?? "",
    concurrency: options.concurrency,
    containers: target.kind === "deployment" ? target.deployment.maxContainers : 1,
    onFailure(line, reason): void {
      if (run.tally.failed <= FAILURES_SHOWN) io.warn(`Line ${line} failed with ${reason.slice(0, 300)}`);
    },
  });
  const total = job.checksums.length;
  const startedAt = performance.now();
  const startUsd = cost?.meter.usd(startedAt);
  let stop: CliError | undefined;
  try {
    using _ = showProgress(io, run, { total, kept: output.answered }, cost?.meter);
    await run.run();
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    stop = error;
  }

  const now = performance.now();
  const { failed, cutOff } = run.tally;
  const figures = figuresOf(run.tally, (now - startedAt) / 1000, cost?.meter.usd(now) ?? null);
  const stopped = stop?.message ?? null;
  showSummary(io, { out: output.name, total, done: output.answered, failed, cutOff, ...figures, stopped }, startUsd);
  if (cost) io.note(cost.afterwards);
  if (!stop) return failed > 0 ? 1 : 0;
  throw resumable(stop);
}

function resumable(cause: CliError): CliError {
  const nextStep = `${cause.nextStep ?? ""} Run the same command again to go on from here.`.trim();
  return new CliError(cause.message, { nextStep, exitCode: cause.exitCode, cause });
}
