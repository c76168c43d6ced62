/** Other gateways, each as one process on loopback with logging and telemetry off. They are installed on first need. */
import { join } from "node:path";
import { ROOT, run } from "../release/script.ts";
import type { Service } from "./processes.ts";
import { KEY, type Rig } from "./rig.ts";

export const LITELLM_VERSION = "1.108.22";
export const PORTKEY_VERSION = "1.15.2";

/** Portkey has no flag for its address, and would listen on every interface. */
const LOOPBACK_ONLY = `
const { Server } = require("node:net");
const listen = Server.prototype.listen;
Server.prototype.listen = function (port, ...rest) {
  return listen.call(this, port, "127.0.0.1", rest.find((argument) => typeof argument === "function"));
};`;

export async function startNginx(rig: Rig, engine: Service): Promise<Service> {
  await run("nginx", ["-v"], { stderr: "null" });
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${use};`);
  const config = (port: number): string => `
    daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; keepalive_requests 100000000; ${temporary.join(" ")}
      upstream engine { server 127.0.0.1:${engine.port}; keepalive 64; keepalive_requests 100000000; }
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://engine; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }
    }`;
  return rig.start((port) => {
    Deno.writeTextFileSync(rig.path("nginx.conf"), config(port));
    return ["nginx", "-e", "stderr", "-p", rig.folder, "-c", "nginx.conf"];
  }).answers("/v1/models");
}

export async function startLiteLlm(rig: Rig, engine: Service): Promise<Service> {
  const folder = await installed(`litellm-${LITELLM_VERSION}`, (folder) => [
    ["python3", "-m", "venv", folder],
    [join(folder, "bin", "pip"), "install", "--quiet", `litellm[proxy]==${LITELLM_VERSION}`],
  ]);
  const config = rig.path("litellm.yaml");
  const litellm_params = { model: "openai/bench", api_base: `${engine.url}/v1`, api_key: "none" };
  const settings = { model_list: [{ model_name: "bench", litellm_params }], general_settings: { master_key: KEY } };
  await Deno.writeTextFile(config, JSON.stringify(settings));
  // Without these it downloads each of them as it starts.
  const offline = ["MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "AUTOROUTER_PRESETS", "BLOG_POSTS", "POLICY_TEMPLATES"];
  const env = {
    ...Object.fromEntries(offline.map((name) => [`LITELLM_LOCAL_${name}`, "True"])),
    LITELLM_MODE: "PRODUCTION",
    LITELLM_LOG: "ERROR",
    LITELLM_TELEMETRY_DISABLED: "True",
  };
  const program = join(folder, "bin", "litellm");
  return rig.start((port) => [program, "--config", config, "--host", "127.0.0.1", "--port", String(port)], env)
    .answers("/health/liveliness");
}

/** Each request must name the engine, with `portkeyHeaders`. */
export async function startPortkey(rig: Rig): Promise<Service> {
  const folder = await installed(`portkey-${PORTKEY_VERSION}`, (folder) => [
    ["npm", "install", "--prefix", folder, "--ignore-scripts", "--no-audit", `@portkey-ai/gateway@${PORTKEY_VERSION}`],
  ]);
  const program = join(folder, "node_modules", "@portkey-ai", "gateway", "build", "start-server.js");
  const preload = rig.path("loopback.cjs");
  await Deno.writeTextFile(preload, LOOPBACK_ONLY);
  const command = (port: number): string[] => ["node", "--require", preload, program, `--port=${port}`, "--headless"];
  return rig.start(command, { NODE_ENV: "production" }).answers("/");
}

export function portkeyHeaders(engine: Service): Record<string, string> {
  return { "x-portkey-provider": "openai", "x-portkey-custom-host": `${engine.url}/v1` };
}

/** The cache folder of a peer, in which `commands` have been run once. */
export async function installed(name: string, commands: (folder: string) => string[][]): Promise<string> {
  const folder = join(ROOT, ".cache", "bench", name);
  const stamp = join(folder, "installed");
  if (await Deno.stat(stamp).catch(() => undefined)) return folder;
  console.error(`Installing ${name} (once)`);
  await Deno.mkdir(folder, { recursive: true });
  for (const [program = "", ...args] of commands(folder)) await run(program, args);
  await Deno.writeTextFile(stamp, "");
  return folder;
}
