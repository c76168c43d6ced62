import { CliError } from "../../lib/base/errors.ts";
import { quote } from "../../lib/base/quantities.ts";
import { didYouMean } from "../../lib/base/suggest.ts";
import { describeModels, fetchHealth, type ServedModel } from "../../lib/serve/api/client.ts";
import { ApiError } from "../../lib/serve/api/errors.ts";
import { isLoopback } from "../../lib/serve/api/url.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../framework/mod.ts";
import { findServer, type Server, type ServerOptions } from "./server.ts";
import { findDeployment } from "./target.ts";
import { warmDeployment, warmServer } from "./warming.ts";

/** Like `findServer`, but knows the user's own deployment by its --url even when a key is given, for its plan and price. */
export async function identifyServer(ctx: Context, options: ServerOptions): Promise<Server> {
  const server = await findServer(ctx, options);
  if (server.target.kind === "deployment" || isLoopback(new URL(server.url).hostname)) return server;
  try {
    return { ...server, target: await findDeployment(ctx, { url: server.url }) };
  } catch (error) {
    if (!(error instanceof CliError) || error.isInterruption) throw error;
    ctx.io.debug(error.message);
    return server;
  }
}

/**
 * Wakes a server, and gives its models with the main one first.
 *
 * @throws {CliError} Unless it has every model that is `asked` for. A gate can tell that before the GPU wakes.
 */
export async function awakeModels(ctx: Context, server: Server, asked: string[]): Promise<ServedModel[]> {
  const { target, url, key } = server;
  async function checkedModels(): Promise<ServedModel[]> {
    const models = await describeModels({ url, key, signal: ctx.signal });
    checkModels(url, asked, models.map(({ id }) => id));
    return models;
  }
  if (asked.length > 0 && target.kind === "deployment" && target.deployment.shape !== "no-gate") await checkedModels();
  await wake(ctx, server);
  return await checkedModels();
}

/**
 * Unlike `serve warmup`, it leaves a gate's pause alone, since a script may repeat it. A server out of reach fails at
 * once, and another kind of server is taken as awake.
 */
async function wake(ctx: Context, { target, url, key }: Server): Promise<void> {
  if (target.kind === "deployment") return void await warmDeployment(ctx, target, { key, retry: false });
  try {
    using _ = ctx.io.canAnimate ? new Progress(ctx.io, `Waiting for ${url}`) : undefined;
    if ((await fetchHealth({ url, signal: ctx.signal })).status === "ready") return;
  } catch (error) {
    if (!(error instanceof ApiError) || error.status === undefined) throw error;
    if (error.status < 500) return;
  }
  await warmServer(ctx, url, { key, retry: false });
}

function checkModels(url: string, asked: string[], served: readonly string[]): void {
  if (served.length === 0) throw new CliError(`${url} lists no model`, { nextStep: "Load one there." });
  const unknown = asked.find((name) => !served.includes(name));
  if (unknown === undefined) return;
  throw new CliError(`${url} has no model ${quote(unknown)}`, {
    nextStep: `${didYouMean(unknown, served)}Pass --model with one of: ${served.join(", ")}.`,
  });
}
