import { usageError } from "../../../lib/base/errors.ts";
import { quote, wholeNumber } from "../../../lib/base/quantities.ts";
import { readVllmFlags } from "../../../lib/models/fit/vllm_flags.ts";
import { parseServerUrl } from "../../../lib/serve/api/url.ts";
import { ENGINES } from "../../../lib/serve/local/engine.ts";
import { parseContext } from "../../../lib/serve/plan/model.ts";
import { argument, flag, type Options, withDefault } from "../../framework/mod.ts";
import { choiceFlag } from "../../shared/values.ts";

/** Holds the key of the server given by `--upstream`. A flag would show it to other users of the machine. */
export const UPSTREAM_KEY_VARIABLE = "MGPUX_UPSTREAM_KEY";

/** The engine's flags that would take it out from behind the proxy, or lock the proxy out. */
const RESERVED_FLAGS = ["host", "port", "uds", "api-key"];

export const parameters = {
  model: argument.optional("MODEL", "A Hugging Face id, or a folder", { complete: "models" }),
  upstream: flag.value("URL", "Use an OpenAI-compatible server that already runs", parseServerUrl),
  port: withDefault("8000", flag.value("PORT", "The port to listen on; 0 picks a free one", wholeNumber(0, 65535))),
  host: withDefault("127.0.0.1", flag.value("HOST", "The address to listen on; 0.0.0.0 is all", parseHost)),
  engine: choiceFlag(ENGINES, "Use this engine, whatever the machine has"),
  context: flag.value("TOKENS", "The longest request, prompt and reply together, or auto", parseContext),
  trustRemoteCode: flag.switch("Let the model run Python code from its repository"),
  allowPrivateMedia: flag.switch("Let prompts name images and other media on private networks"),
  args: argument.passthrough("ENGINE_ARGS", "More arguments for `vllm serve` or `transformers serve`"),
};

export type LocalOptions = Options<typeof parameters>;

/** Refuses flags that contradict each other. */
export function checkOptions({ upstream, engine, context, trustRemoteCode, args }: LocalOptions): void {
  const given = { "--engine": engine, "--context": context, "--trust-remote-code": trustRemoteCode, "--": args[0] };
  const [engineFlag] = Object.entries(given).find(([, value]) => value) ?? [];
  if (upstream && engineFlag) {
    throw usageError(
      `\`${engineFlag}\` is for an engine that m-gpux starts`,
      "With --upstream, set it on that server.",
    );
  }
  const flags = readVllmFlags(args);
  const reserved = RESERVED_FLAGS.find((name) => flags.has(name));
  if (reserved) {
    throw usageError(
      `The engine cannot be given --${reserved}: only the proxy may reach it`,
      "Put --host and --port before the `--`, and make keys with `m-gpux serve keys create`.",
    );
  }
}

function parseHost(text: string): string {
  const host = text.trim().replace(/^\[(.*)\]$/, "$1");
  if (/^[\w.-]{1,253}$/.test(host) || (host.length < 64 && URL.canParse(`http://[${host}]`))) return host;
  throw usageError(`${quote(text)} is not a host name or an IP address`, "Write it as 0.0.0.0. The port is --port.");
}
