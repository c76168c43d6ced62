/**
 * Serves a small real model, streams one answer through the proxy, and keeps serving.
 * It takes the flags of `m-gpux serve local`: `deno task demo [MODEL] [--port PORT]`.
 */
import { type Context, createContext } from "../commands/context.ts";
import { parseOptions, peekGlobalFlags } from "../commands/framework/parse.ts";
import { printReply } from "../commands/serve/chat/reply.ts";
import { serveLocally, type Serving } from "../commands/serve/local.ts";
import { checkAddress } from "../commands/serve/local/address.ts";
import { type LocalOptions, parameters } from "../commands/serve/local/options.ts";
import { renderConnection } from "../commands/shared/connection.ts";
import { reportError } from "../lib/terminal/errors.ts";

const MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct";
const QUESTION = "Give me one short tip for studying.";
const REPLY_TOKENS = 100;

const ctx = createContext(peekGlobalFlags(Deno.args));
try {
  if (ctx.flags.help) ctx.io.out(`Serves ${MODEL} and shows an answer. It takes the flags of \`serve local\`.`);
  else await serveLocally(ctx, await readOptions(ctx, Deno.args), (serving) => show(ctx, serving));
  Deno.exit();
} catch (error) {
  Deno.exit(reportError(ctx.io, error));
}

/** Unless a port was asked for, a busy one is no reason for a demo to fail. */
async function readOptions({ home }: Context, args: string[]): Promise<LocalOptions> {
  const options = parseOptions("m-gpux serve local", parameters, args);
  const model = options.model ?? (options.upstream ? undefined : MODEL);
  if (args.some((arg) => arg.startsWith("--port"))) return { ...options, model };
  return { ...options, model, port: await checkAddress(home, options).then(() => options.port, () => 0) };
}

async function show({ io, signal }: Context, { url, model, key }: Serving): Promise<void> {
  io.out(`\n${io.style.dim("# The model's answer, streamed through the proxy")}\n${io.style.cyan(">")} ${QUESTION}`);
  const { usage } = await printReply(io, { url, key, signal }, {
    model,
    messages: [{ role: "user", content: QUESTION }],
    max_tokens: REPLY_TOKENS,
    temperature: 0,
  });
  if (usage) io.out(io.style.dim(`(${usage.promptTokens} prompt and ${usage.completionTokens} completion tokens)`));
  io.out(`\n${renderConnection(io, { url, model, key })}\n`);
  io.note(`Still serving: try those, or open ${url}/docs. Ctrl-C stops it.`);
}
