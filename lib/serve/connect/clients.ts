/** How each client is pointed at a model. The key goes only into variables, never into arguments or files. */
import { usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import { didYouMean } from "../../base/suggest.ts";
import { KEY_VARIABLE } from "../api/snippets.ts";

const PROVIDER = "m-gpux";
/** For a client's own limits on waiting. A model that fell asleep during a break takes minutes to answer again. */
const PATIENCE_MS = 30 * 60_000;

export interface Endpoint {
  /** Without `/v1`. */
  url: string;
  key: string;
  model: string;
  /** Tokens in a prompt and its reply together. */
  context: number;
  hasTools: boolean;
}

export interface Settings {
  env: Record<string, string>;
  /** A file for a lasting set-up. */
  config?: { path: string; text: string };
  /** What does the work of `config` for one run, given a scratch copy of it. */
  args?(configCopy: string): string[];
}

export interface Client {
  title: string;
  /** Present if we can start it. The program has the client's name. */
  install?: string;
  /** Present if its settings depend on the context. */
  context?: {
    /** About the size of its first request, before any of the user's files. */
    opening: number;
    /** With less, it has to forget or sum up the conversation all the time. */
    enough: number;
  };
  needsTools?: boolean;
  /** Where printed variables go, if not into a shell. */
  envFile?: string;
  advice?: string;
  settings(endpoint: Endpoint): Settings;
}

/** The longest reply to ask for. vLLM refuses a limit above the context, and clients keep this much of it free. */
export function outputLimit(context: number): number {
  return Math.floor(Math.min(32_000, context / 2, Math.max(4096, context / 8)));
}

/** Claude Code takes a different model for each kind of work, and the server knows none of those names. */
const CLAUDE_MODELS = [
  "ANTHROPIC_MODEL",
  ...["FABLE", "OPUS", "SONNET", "HAIKU"].map((tier) => `ANTHROPIC_DEFAULT_${tier}_MODEL`),
  "ANTHROPIC_SMALL_FAST_MODEL",
  "CLAUDE_CODE_SUBAGENT_MODEL",
];

function claude({ url, key, model, context }: Endpoint): Settings {
  return {
    env: {
      ANTHROPIC_BASE_URL: url,
      ANTHROPIC_AUTH_TOKEN: key,
      // A key for Anthropic, or the choice of another cloud, may be in the shell already.
      ANTHROPIC_API_KEY: "",
      ...Object.fromEntries(["BEDROCK", "VERTEX", "FOUNDRY"].map((cloud) => [`CLAUDE_CODE_USE_${cloud}`, ""])),
      // Otherwise an address or a model in the user's settings.json wins over these variables.
      CLAUDE_CODE_PROVIDER_MANAGED_BY_HOST: "1",
      ...Object.fromEntries(CLAUDE_MODELS.map((name) => [name, model])),
      CLAUDE_CODE_MAX_CONTEXT_TOKENS: String(context),
      CLAUDE_CODE_MAX_OUTPUT_TOKENS: String(outputLimit(context)),
      // It would start each prompt with a line that changes, and so defeat vLLM's prefix cache.
      CLAUDE_CODE_ATTRIBUTION_HEADER: "0",
      CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1",
      API_TIMEOUT_MS: String(PATIENCE_MS),
    },
  };
}

/** Each line is TOML, in which a JSON string is a string too. */
function codex({ url, key, model, context }: Endpoint): Settings {
  const provider = {
    name: PROVIDER,
    base_url: `${url}/v1`,
    env_key: KEY_VARIABLE,
    wire_api: "responses",
    stream_idle_timeout_ms: PATIENCE_MS,
  };
  const lines = Object.entries({
    model,
    review_model: model,
    model_provider: PROVIDER,
    model_context_window: context,
    model_auto_compact_token_limit: context - outputLimit(context),
    // That tool runs on OpenAI's servers.
    web_search: "disabled",
    ...Object.fromEntries(
      Object.entries(provider).map(([name, value]) => [`model_providers.${PROVIDER}.${name}`, value]),
    ),
  }).map(([name, value]) => `${name} = ${JSON.stringify(value)}`);
  return {
    env: { [KEY_VARIABLE]: key },
    config: { path: "~/.codex/config.toml", text: lines.join("\n") },
    args: () => lines.flatMap((line) => ["-c", line.replace(" = ", "=")]),
  };
}

function opencode({ url, key, model, context }: Endpoint): Settings {
  const config = {
    provider: {
      [PROVIDER]: {
        npm: "@ai-sdk/openai-compatible",
        options: { baseURL: `${url}/v1`, apiKey: `{env:${KEY_VARIABLE}}`, timeout: PATIENCE_MS },
        models: { [model]: { tool_call: true, limit: { context, output: outputLimit(context) } } },
      },
    },
    model: `${PROVIDER}/${model}`,
    small_model: `${PROVIDER}/${model}`,
  };
  return { env: { [KEY_VARIABLE]: key, OPENCODE_CONFIG_CONTENT: JSON.stringify(config) } };
}

function aider({ url, key, model, context }: Endpoint): Settings {
  const name = `openai/${model}`;
  const output = outputLimit(context);
  const limits = { max_input_tokens: context - output, max_output_tokens: output, max_tokens: output };
  const facts = {
    ...limits,
    input_cost_per_token: 0,
    output_cost_per_token: 0,
    litellm_provider: "openai",
    mode: "chat",
  };
  return {
    // Under Aider's own names, since it lets a project's .env replace OPENAI_API_KEY.
    env: {
      AIDER_OPENAI_API_BASE: `${url}/v1`,
      AIDER_OPENAI_API_KEY: key,
      AIDER_MODEL: name,
      AIDER_WEAK_MODEL: name,
      AIDER_EDITOR_MODEL: name,
    },
    config: { path: "~/.aider.model.metadata.json", text: JSON.stringify({ [name]: facts }, null, 2) },
    args: (copy) => ["--model", name, "--openai-api-base", `${url}/v1`, "--model-metadata-file", copy],
  };
}

function continueDev({ url, key, model, context, hasTools }: Endpoint): Settings {
  const lines = [
    `name: ${PROVIDER}`,
    "version: 1.0.0",
    "schema: v1",
    "models:",
    `  - name: ${JSON.stringify(model)}`,
    "    provider: openai",
    `    model: ${JSON.stringify(model)}`,
    `    apiBase: ${JSON.stringify(`${url}/v1`)}`,
    `    apiKey: \${{ secrets.${KEY_VARIABLE} }}`,
    "    roles: [chat, edit, apply]",
    ...hasTools ? ["    capabilities: [tool_use]"] : [],
    "    defaultCompletionOptions:",
    `      contextLength: ${context}`,
    `      maxTokens: ${outputLimit(context)}`,
  ];
  return { env: { [KEY_VARIABLE]: key }, config: { path: "~/.continue/config.yaml", text: lines.join("\n") } };
}

export const CLIENTS = {
  claude: {
    title: "Claude Code",
    install: "npm install -g @anthropic-ai/claude-code",
    context: { opening: 13_000, enough: 40 * 1024 },
    needsTools: true,
    settings: claude,
  },
  codex: {
    title: "Codex",
    install: "npm install -g @openai/codex",
    context: { opening: 10_000, enough: 32 * 1024 },
    needsTools: true,
    advice: "Put these lines at the top of that file, above any [section].",
    settings: codex,
  },
  opencode: {
    title: "opencode",
    install: "npm install -g opencode-ai",
    context: { opening: 8000, enough: 32 * 1024 },
    needsTools: true,
    settings: opencode,
  },
  aider: {
    title: "Aider",
    install: "uv tool install --python 3.12 aider-chat",
    context: { opening: 2000, enough: 16 * 1024 },
    settings: aider,
  },
  continue: {
    title: "Continue",
    context: { opening: 2000, enough: 8 * 1024 },
    envFile: "~/.continue/.env",
    settings: continueDev,
  },
  "open-webui": {
    title: "Open WebUI",
    advice: "Open WebUI reads these at its first start only. Later, enter them under Admin Settings, Connections.",
    settings: ({ url, key, model }) => ({
      env: { OPENAI_API_BASE_URL: `${url}/v1`, OPENAI_API_KEY: key, DEFAULT_MODELS: model },
    }),
  },
  env: {
    title: "OpenAI's libraries",
    settings: ({ url, key, model }) => ({
      env: {
        OPENAI_BASE_URL: `${url}/v1`,
        // The older name, which LiteLLM and LangChain read.
        OPENAI_API_BASE: `${url}/v1`,
        OPENAI_API_KEY: key,
        OPENAI_MODEL: model,
      },
    }),
  },
} satisfies Record<string, Client>;

export type ClientName = keyof typeof CLIENTS;

export function parseClient(text: string): ClientName {
  const names = Object.keys(CLIENTS) as ClientName[];
  const bare = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, "");
  const name = names.find((each) => [each, CLIENTS[each].title].map(bare).includes(bare(text)));
  if (name) return name;
  throw usageError(`${quote(text)} is not a client`, `${didYouMean(text, names)}Choose from: ${names.join(", ")}.`);
}
