import { CliError } from "../../lib/base/errors.ts";
import { quote } from "../../lib/base/quantities.ts";
import { didYouMean } from "../../lib/base/suggest.ts";
import { fetchHealth } from "../../lib/serve/api/client.ts";
import { ApiError } from "../../lib/serve/api/errors.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../framework/mod.ts";
import type { Server } from "./server.ts";
import { warmDeployment, warmServer } from "./warmup.ts";

/** Wakes a server as `serve warmup` does. One that is out of reach fails at once, and another kind is taken as awake. */
export async function wakeServer(ctx: Context, { target, url, key }: Server): Promise<void> {
  if (target.kind === "deployment") return void await warmDeployment(ctx, target, key);
  try {
    using _ = ctx.io.canAnimate ? new Progress(ctx.io, `Waiting for ${url}`) : undefined;
    if ((await fetchHealth({ url, signal: ctx.signal })).status === "ready") return;
  } catch (error) {
    if (!(error instanceof ApiError) || error.status === undefined) throw error;
    if (error.status < 500) return;
  }
  await warmServer(ctx, url, key);
}

/** @throws {CliError} Unless the server has every model that is `asked` for. */
export function checkModels(url: string, asked: Iterable<string>, served: readonly string[]): void {
  if (served.length === 0) throw new CliError(`${url} lists no model`, { nextStep: "Load one there." });
  const unknown = [...asked].find((name) => !served.includes(name));
  if (unknown === undefined) return;
  throw new CliError(`${url} has no model ${quote(unknown)}`, {
    nextStep: `${didYouMean(unknown, served)}Pass --model with one of: ${served.join(", ")}.`,
  });
}
