/** The stand-in engine as a program. See `installFakeVllm`. */
import { setTimeout as sleep } from "node:timers/promises";
import { startEngine } from "../engine.ts";

const FLAGS = new Set(
  `host port served-model-name revision tokenizer-revision code-revision max-model-len gpu-memory-utilization dtype
  quantization enforce-eager no-enforce-eager trust-remote-code language-model-only limit-mm-per-prompt
  tensor-parallel-size max-num-seqs max-num-queued-reqs max-num-batched-tokens kv-cache-dtype kv-cache-memory-bytes
  chat-template default-chat-template-kwargs enable-auto-tool-choice tool-call-parser reasoning-parser tokenizer-mode
  config-format load-format enable-prefix-caching no-enable-prefix-caching enable-force-include-usage api-key seed
  disable-fastapi-docs disable-uvicorn-access-log disable-access-log-for-endpoints enable-request-id-headers
  enable-prompt-tokens-details sse-keep-alive-interval enable-log-requests allowed-media-domains runner convert
  safetensors-load-strategy optimization-level max-cudagraph-capture-size enable-sleep-mode worker-extension-cls
  enable-lora lora-modules max-loras max-cpu-loras max-lora-rank
  uvicorn-log-level generation-config speculative-config tokenizer`.split(/\s+/).map((name) => `--${name}`),
);

const FAILURES = {
  gated: "huggingface_hub.errors.GatedRepoError: 401 Client Error. Cannot access gated repo for this model.",
  oom: "torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 1.16 GiB.",
  context: "ValueError: 4.50 GiB KV cache is needed, which is larger than the available KV cache memory (3.60 GiB). " +
    "Based on the available memory, the estimated maximum model length is 26192.",
  unknown: "ZeroDivisionError: division by zero",
};

const [path, ...args] = Deno.args;
const settings = () => JSON.parse(Deno.readTextFileSync(`${path}.json`));
const note = (suffix, value) => Deno.writeTextFileSync(path + suffix, `${JSON.stringify(value)}\n`, { append: true });
const log = (text, level = "INFO") => console.log(`\x1b[0;36m(EngineCore pid=${Deno.pid})\x1b[0;0m ${level} ${text}`);
const words = args.flatMap((word) => word.startsWith("--") ? word.split(/=(.*)/s, 2) : word);

function valuesOf(flag) {
  const rest = words.includes(flag) ? words.slice(words.lastIndexOf(flag) + 1) : [];
  const end = rest.findIndex((word) => word.startsWith("--"));
  return end < 0 ? rest : rest.slice(0, end);
}

function exit(code, message) {
  console.error(message);
  Deno.exit(code);
}

const unknown = words.filter((word) => word.startsWith("--") && !FLAGS.has(word));
if (args[0] === "--version") exit(0, "0.33.0");
if (args[0] !== "serve" || !args[1] || args[1].startsWith("-")) exit(2, "usage: vllm serve MODEL [options]");
if (unknown.length > 0) exit(2, `vllm: error: unrecognized arguments: ${unknown.join(" ")}`);
if (valuesOf("--host")[0] !== "127.0.0.1") {
  exit(2, "The stand-in will not listen beyond loopback: pass --host 127.0.0.1");
}

// Like vLLM's engine core, the worker outlives a parent that is killed, and holds its output open.
const worker = new Deno.Command("/bin/sleep", { args: ["1800"], stdin: "null" }).spawn();
note(".starts", { pid: Deno.pid, workerPid: worker.pid, args, env: Deno.env.toObject() });

let engine = undefined;
const noteTotals = () => engine && note(".served", { served: engine.served, servedApart: engine.servedApart });
Deno.addSignalListener("SIGTERM", () => {
  if (settings().ignoreSigterm) return;
  noteTotals();
  Deno.exit(0);
});
Deno.addSignalListener("SIGUSR2", async () => {
  // What has been counted must have left the process first.
  if (engine) engine.frozen = true;
  await sleep(100);
  noteTotals();
  Deno.kill(Deno.pid, "SIGKILL");
});

/** Offline, vLLM finds a model only through the cache's branches. */
function folderOf(model, revision = "main") {
  const { HF_HUB_OFFLINE, HF_HUB_CACHE } = Deno.env.toObject();
  if (model.startsWith("/") || !HF_HUB_OFFLINE || !HF_HUB_CACHE) return model;
  const repository = `${HF_HUB_CACHE}/models--${model.replace("/", "--")}`;
  return `${repository}/snapshots/${Deno.readTextFileSync(`${repository}/refs/${revision}`)}`;
}

const adapters = valuesOf("--lora-modules").map((module) => module.split(/=(.*)/s, 2));
for (const [, source] of adapters.filter(([, source]) => folderOf(source).startsWith("/"))) {
  const { r } = JSON.parse(Deno.readTextFileSync(`${folderOf(source)}/adapter_config.json`));
  if (r > (valuesOf("--max-lora-rank")[0] ?? 16)) exit(1, `ValueError: LoRA rank ${r} is greater than max_lora_rank`);
}
const folder = folderOf(args[1], valuesOf("--revision")[0]);
if (folder.startsWith("/")) Deno.statSync(`${folder}/config.json`);

log("Resolved architecture: GPT2LMHeadModel");
log("Cannot use FA version 2 on this GPU", "ERROR");
log(`Starting to load model ${args[1]}...`);
log("Loading safetensors checkpoint shards:   0% Completed");
await sleep(settings().loadMs ?? 0);
while (settings().held) await sleep(20);
if (settings().fail) {
  log(FAILURES[settings().fail], "ERROR");
  await sleep(20);
  exit(1, "RuntimeError: Engine core initialization failed. See root cause above.");
}
log("Model loading took 0.24 GiB and 0.5 seconds");
log("Available KV cache memory: 11.76 GiB");
log("GPU KV cache size: 85,632 tokens");

/** The routes of vLLM's development mode. Gives the status. */
function control({ url, path, json }) {
  note(".starts.control", { url, json });
  const needs = path === "/collective_rpc" ? "--worker-extension-cls" : "--enable-sleep-mode";
  if (!words.includes(needs) || (path === "/wake_up" && settings().cannotWake)) return 500;
  if (path !== "/collective_rpc") engine.frozen = path === "/sleep";
  return 200;
}

const names = valuesOf("--served-model-name");
engine = await startEngine({
  models: [...names.length > 0 ? names : [args[1]], ...adapters.map(([name]) => name)],
  adapters: adapters.map(([name]) => name),
  maxModelLen: Number(valuesOf("--max-model-len")[0]) || 4096,
  port: Number(valuesOf("--port")[0] ?? 8000),
  record: false,
  onControl: Deno.env.get("VLLM_SERVER_DEV_MODE") === "1" ? control : undefined,
  ...settings(),
});
log(`Starting vLLM server on ${engine.url}`);
log("Application startup complete.");
