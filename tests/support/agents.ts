/** The real coding agents, from npm. They are installed on first need, and run with a scratch home. */
import { join } from "node:path";
import { shellQuote } from "../../lib/base/quoting.ts";
import { TEST_CACHE } from "./python.ts";

const CPU = Deno.build.arch === "aarch64" ? "arm64" : "x64";

/** No install script is run, so each is started from where its package keeps the program. */
const AGENTS = {
  claude: { spec: "@anthropic-ai/claude-code@2.1.357", program: `@anthropic-ai/claude-code-linux-${CPU}/claude` },
  codex: { spec: "@openai/codex@0.177.3", program: "@openai/codex/bin/codex.js" },
  opencode: { spec: "opencode-ai@1.19.5", program: `opencode-linux-${CPU}/bin/opencode` },
};

/** Telemetry and updates are off, and whatever else would leave this machine goes to a proxy that is not there. */
const OFFLINE = {
  HTTPS_PROXY: "http://127.0.0.1:1",
  NO_PROXY: "127.0.0.1,localhost",
  DISABLE_TELEMETRY: "1",
  DISABLE_ERROR_REPORTING: "1",
  DISABLE_AUTOUPDATER: "1",
  OPENCODE_DISABLE_AUTOUPDATE: "1",
  OPENCODE_DISABLE_MODELS_FETCH: "1",
  OPENCODE_DISABLE_DEFAULT_PLUGINS: "1",
  OPENCODE_DISABLE_LSP_DOWNLOAD: "1",
  NPM_CONFIG_OFFLINE: "true",
};
export const CODEX_CONFIG = `check_for_update_on_startup = false
analytics.enabled = false
feedback.enabled = false
features.plugins = false
features.apps = false
`;

/** Puts the agents on the PATH of a user from `newUser`. */
export async function installAgents(user) {
  const modules = await agentModules();
  const variables = Object.entries(OFFLINE).map(([name, value]) => `${name}=${shellQuote(value)}`).join(" ");
  for (const [name, { program }] of Object.entries(AGENTS)) {
    await user.install(name, `#!/bin/sh\nexport ${variables}\nexec ${shellQuote(join(modules, program))} "$@"\n`);
  }
  await user.write(join(user.home, ".codex", "config.toml"), CODEX_CONFIG);
}

async function agentModules() {
  const specs = Object.values(AGENTS).map(({ spec }) => spec);
  const root = join(TEST_CACHE, `agents-${specs.map((spec) => spec.split("@").at(-1)).join("-")}`);
  await Deno.mkdir(root, { recursive: true });
  using lock = await Deno.open(`${root}.lock`, { create: true, write: true });
  await lock.lock(true);
  if (!await Deno.stat(join(root, "ready")).catch(() => null)) {
    console.error("Installing the coding agents (once)");
    const args = ["install", "--prefix", root, "--ignore-scripts", "--no-audit", "--no-fund", ...specs];
    const { success, stderr } = await new Deno.Command("npm", { args }).output();
    if (!success) throw new Error(`Cannot install the coding agents:\n${new TextDecoder().decode(stderr)}`);
    await Deno.writeTextFile(join(root, "ready"), "");
  }
  return join(root, "node_modules");
}
