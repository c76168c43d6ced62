import { CliError, usageError } from "../../../lib/base/errors.ts";
import { formatCount } from "../../../lib/base/format.ts";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { type Client, type ClientName, CLIENTS, type Settings } from "../../../lib/serve/connect/clients.ts";
import { type Facts, factsOfPlan, mismatches, probeTools, readDeployedPlan } from "../../../lib/serve/connect/facts.ts";
import { findProgram, runProgram } from "../../../lib/serve/connect/program.ts";
import type { Context } from "../../framework/mod.ts";
import { awakeModels, identifyServer } from "../awake.ts";
import type { Server, ServerOptions } from "../server.ts";
import { remedies } from "./remedies.ts";

/** For an engine that does not tell its own. */
const ASSUMED_CONTEXT = 32_768;

export interface ConnectOptions extends ServerOptions {
  client: ClientName;
  print: boolean;
  model?: string;
  args: string[];
}

/** Returns the client's exit code, if it was started. */
export async function connectClient(ctx: Context, options: ConnectOptions): Promise<number | void> {
  const client: Client = CLIENTS[options.client];
  const starts = client.install !== undefined && !options.print && !ctx.flags.json;
  if (!starts && options.args.length > 0) {
    throw usageError("Nothing is started, so nothing takes what follows `--`", "Leave that out.");
  }
  const program = starts ? await findProgram(options.client, client) : undefined;
  const server = await identifyServer(ctx, options);
  const { model, context, hasTools = true } = await learnFacts(ctx, server, client, options.model, starts);
  if (client.context && context === undefined) {
    ctx.io.warn(
      `${server.url} does not tell its context length, so ${formatCount(ASSUMED_CONTEXT)} tokens is assumed.`,
    );
  }
  const { url, key } = server;
  const settings = client.settings({ url, key, model, context: context ?? ASSUMED_CONTEXT, hasTools });
  if (!program) return printSettings(ctx, options.client, settings);

  ctx.io.success(`Starting ${client.title} on ${model}`);
  using _ = ctx.leaveCtrlC();
  return await runProgram(program, settings, options.args, ctx.signal);
}

/** Says what will not work as early as it is known: from the deployment's plan, and then from the model itself. */
async function learnFacts(
  ctx: Context,
  server: Server,
  client: Client,
  asked: string | undefined,
  starts: boolean,
): Promise<Facts> {
  const { target, url, key } = server;
  const plan = target.kind === "deployment" ? await readDeployedPlan(target.modal, target.deployment) : undefined;
  const told = new Set<string>();

  async function review(facts: Facts): Promise<Facts> {
    const found = mismatches(client, facts);
    const news = found.filter(({ lacks }) => !told.has(lacks));
    if (news.length === 0) return facts;
    for (const { lacks, message } of news) {
      told.add(lacks);
      ctx.io.warn(message);
    }
    for (const line of await remedies(ctx, { target, plan, client, model: facts.model }, found)) ctx.io.err(line);
    if (starts && news.some(({ isFatal }) => isFatal)) await confirmStart(ctx, client);
    return facts;
  }

  if (plan && asked === undefined) {
    const planned = await review(factsOfPlan(plan));
    if (!starts && (!client.context || planned.context !== undefined)) return planned;
  }
  const models = await awakeModels(ctx, server, asked === undefined ? [] : [asked]);
  const model = asked ?? models[0]?.id ?? "";
  return await review({
    model,
    // An adapter has the context of the model that it adapts.
    context: models.find(({ id }) => id === model)?.context ?? models[0]?.context ??
      (plan && factsOfPlan(plan).context),
    hasTools: client.context && await probeTools({ url, key, signal: ctx.signal }, model),
  });
}

async function confirmStart({ prompt, flags }: Context, { title }: Client): Promise<void> {
  if (flags.yes || prompt.canAsk) return await prompt.confirmOrThrow(`Start ${title} anyway?`);
  throw new CliError(`${title} was not started, as it would not work`, { nextStep: "Pass --yes to start it anyway." });
}

/** The headings are comments, so what is printed for a client with no file can be given to `eval`. */
function printSettings({ io }: Context, name: ClientName, { env, config }: Settings): void {
  const { envFile, advice }: Client = CLIENTS[name];
  const variables = Object.entries(env).map(([name, value]) =>
    `${envFile ? "" : "export "}${name}=${shellQuote(value)}`
  );
  io.result({ client: name, env, config: config?.text ?? null, configPath: config?.path ?? null }, () =>
    [
      ...config ? [`# In ${config.path}:`, config.text, "", `# In ${envFile ?? "your shell"}:`] : [],
      ...variables,
    ].join("\n"));
  if (advice) io.note(advice);
}
