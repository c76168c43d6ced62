/** `deno task soak [--seconds 600] [--seed 1]` abuses the proxy on loopback, and fails unless it holds up. */
import { parseArgs } from "node:util";
import { CliError, messageOf, usageError } from "../lib/base/errors.ts";
import { renderReport } from "./bench/section.ts";
import { runScript } from "./release/script.ts";
import { soak } from "./soak/run.ts";
import { judge } from "./soak/verdict.ts";

/** Any less would not see every kind of trouble. */
const MIN_SECONDS = 20;
const USAGE = `Usage: deno task soak [--seconds N] [--seed N], with at least ${MIN_SECONDS} seconds.`;

function readFlags(): { seconds: number; seed: number } {
  const options = { seconds: { type: "string", default: "600" }, seed: { type: "string", default: "1" } } as const;
  try {
    const { values } = parseArgs({ args: Deno.args, options });
    const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
    if (Number.isInteger(seed) && Number.isInteger(seconds) && seconds >= MIN_SECONDS) return { seconds, seed };
  } catch (error) {
    throw usageError(messageOf(error), USAGE);
  }
  throw usageError("A flag has a value that it cannot take", USAGE);
}

await runScript(async () => {
  const { seconds, seed } = readFlags();
  console.error(`Soaking for ${seconds} s with seed ${seed}`);
  const result = await soak(seconds, seed);
  const report = judge(result, seconds);
  console.log(renderReport(report));
  for (const fault of result.faults.slice(0, 10)) console.error(fault);
  if (report.targets.some(({ met }) => !met)) throw new CliError("The proxy did not hold up");
});
