import { CliError, usageError } from "../../lib/base/errors.ts";
import { readStdin } from "../../lib/base/files.ts";
import { parseTemperature, parseTokens } from "../../lib/base/quantities.ts";
import { type ChatRequest, type Message, streamChat } from "../../lib/serve/api/chat.ts";
import { type Api, listModels } from "../../lib/serve/api/client.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import { argument, type Context, defineCommand, flag } from "../framework/mod.ts";
import { printReply } from "./chat/reply.ts";
import { findServer, serverFlags } from "./server.ts";

/** Without a limit, a base model's first reply would fill its whole context. */
const BASE_MODEL_MAX_TOKENS = 64;

export default defineCommand({
  details: "Talks to the running `serve local`, or else to your deployment, which it wakes. A message given as " +
    "arguments or piped in gets one reply; on a terminal, no message starts a conversation.",
  parameters: {
    words: argument.list("MESSAGE", "What to say"),
    ...serverFlags,
    model: flag.text("MODEL", "Which of the server's models to ask"),
    system: flag.text("TEXT", "A system message"),
    maxTokens: flag.value("TOKENS", "The longest reply", parseTokens),
    temperature: flag.value("NUMBER", "From 0, for the likeliest words, to 2", parseTemperature),
  },
  examples: [
    "m-gpux serve chat",
    'm-gpux serve chat --name coder "Write a haiku about GPUs"',
    'cat notes.txt | m-gpux serve chat --system "Summarise this"',
  ],
  async run(ctx, options) {
    const { io } = ctx;
    const message = await readMessage(ctx, options.words);
    const { target, url, key, baseModel } = await findServer(ctx, options);
    if (target.kind === "deployment") {
      io.note(`If ${target.deployment.app.name} is asleep, this wakes its GPU, and the reply can take minutes.`);
    }
    const api = { url, key, signal: ctx.signal };
    const opening: ChatRequest = {
      model: options.model ?? await firstModel(ctx, api),
      messages: options.system ? [{ role: "system", content: options.system }] : [],
      max_tokens: options.maxTokens ?? (baseModel ? BASE_MODEL_MAX_TOKENS : undefined),
      temperature: options.temperature,
    };
    if (!message) return (await import("./chat/session.ts")).converse(ctx, api, opening);

    const chat = { ...opening, messages: [...opening.messages, message] };
    if (ctx.flags.json) return io.json({ model: chat.model, ...await streamChat(api, chat) });
    const { finishReason } = await printReply(io, api, chat);
    if (finishReason === "length") io.note("The reply was cut off by --max-tokens or the model's context.");
  },
});

/** The one message to send, or `undefined` for a conversation. */
async function readMessage(ctx: Context, words: string[]): Promise<Message | undefined> {
  if (words.length === 0 && ctx.prompt.canAsk && !ctx.flags.json) return undefined;
  const content = words.length > 0 || Deno.stdin.isTerminal() ? words.join(" ") : await readStdin();
  if (content.trim()) return { role: "user", content: content.trimEnd() };
  throw usageError("There is no message to send", "Give it as an argument, or pipe it in.");
}

async function firstModel({ io }: Context, api: Api): Promise<string> {
  using _ = io.canAnimate ? new Progress(io, "Waiting for the model") : undefined;
  const [model] = await listModels(api);
  if (model) return model;
  throw new CliError(`${api.url} lists no model`, { nextStep: "Load one there, or name it with --model." });
}
