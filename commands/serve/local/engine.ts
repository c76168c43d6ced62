import { usageError } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import { readChat } from "../../../lib/models/chat_template.ts";
import { readVllmFlags } from "../../../lib/models/fit/vllm_flags.ts";
import { readConfig } from "../../../lib/models/metadata/read.ts";
import { HubUnreachable } from "../../../lib/models/metadata/source.ts";
import { type Parsers, parsersByName } from "../../../lib/models/parsers.ts";
import { isLoopback } from "../../../lib/serve/api/url.ts";
import { chooseEngine, prepareEngine } from "../../../lib/serve/local/engine.ts";
import { openModel } from "../../../lib/serve/local/model.ts";
import { parseModelId } from "../../../lib/serve/plan/model.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { ProxyConfig } from "../../../proxy/formats/config.ts";
import type { Task } from "../../../proxy/formats/tasks.ts";
import type { Context } from "../../framework/mod.ts";
import { type LocalOptions, UPSTREAM_KEY_VARIABLE } from "./options.ts";

/** Small enough for a laptop's CPU, and able to chat. */
const SUGGESTED_MODEL = "Qwen/Qwen3-0.6B";

/** What the proxy is to stand in front of. */
export interface Backend {
  engine: ProxyConfig["engine"];
  /** For messages. */
  title: string;
  /** Absent where an upstream server is to say. */
  model?: string;
  baseModel: boolean;
  /** What the model's files say that it does. */
  task?: Task;
}

/** Chooses the engine and, the first time, installs it. */
export async function prepareBackend(ctx: Context, options: LocalOptions): Promise<Backend> {
  if (options.upstream) return upstreamBackend(options.upstream, options);
  const { io, signal } = ctx;
  const typed = options.model?.trim() || await askModel(ctx);

  using progress = new Progress(io, "Looking up the model");
  const { model, plainTemplate, parsers } = await abortable(inspectModel(ctx, typed, options.args), signal);
  const name = options.engine ?? await chooseEngine(signal);
  const engine = await prepareEngine(name, { ...options, model, plainTemplate, parsers }, {
    signal,
    onStep: (label) => progress.step(label),
    onWarning: (message) => io.warn(message),
    onLog(line): void {
      progress.update(line);
      // Without a spinner, these few lines show that a long install is moving.
      if (!io.canAnimate && /^(Installing collected|Downloading .* [MG]B\)$)/.test(line)) {
        progress.log(line.slice(0, 100));
      } else io.debug(line);
    },
  });
  return { engine, title: name === "vllm" ? "vLLM" : "the portable CPU engine", model, baseModel: plainTemplate };
}

function upstreamBackend(upstream: string, { model, port }: LocalOptions): Backend {
  const { hostname, port: upstreamPort } = new URL(upstream);
  if (isLoopback(hostname) && upstreamPort === String(port)) {
    throw usageError(`--upstream and m-gpux cannot both have port ${port}`, "Give m-gpux another with --port.");
  }
  const apiKey = Deno.env.get(UPSTREAM_KEY_VARIABLE)?.trim() || undefined;
  if (apiKey && !/^[ -~]+$/.test(apiKey)) {
    throw usageError(`${UPSTREAM_KEY_VARIABLE} holds characters that no key has`, "Copy the key again.");
  }
  return { engine: { upstream, apiKey }, title: upstream, model: model?.trim() || undefined, baseModel: false };
}

function askModel({ prompt }: Context): Promise<string> {
  const instead = `a model, such as ${SUGGESTED_MODEL}, or --upstream URL`;
  return prompt.text("Which model? Give a Hugging Face id or a folder.", { initial: SUGGESTED_MODEL, instead });
}

/** This comes before the install, so that a mistyped name costs no download. */
async function inspectModel(
  { io }: Context,
  typed: string,
  args: string[],
): Promise<{ model: string; plainTemplate: boolean; parsers: Parsers }> {
  const flags = readVllmFlags(args);
  try {
    const source = await openModel(typed, flags.get("revision"));
    // What is wrong with a config is left for the engine to say.
    const { lacksTemplate, parsers } = await readChat(source, await readConfig(source).catch(() => ({})));
    const plainTemplate = lacksTemplate && !flags.has("chat-template") && !flags.has("tokenizer");
    if (plainTemplate) {
      io.warn(`${source.name} has no chat template, so it gets a plain one. Expect it to ramble rather than answer.`);
    }
    return { model: source.name, plainTemplate, parsers };
  } catch (error) {
    if (!(error instanceof HubUnreachable)) throw error;
    io.warn(`${error.message}. The engine will try for itself; if the model has no chat template, chat will fail.`);
    return { model: parseModelId(typed), plainTemplate: false, parsers: parsersByName(typed) };
  }
}
