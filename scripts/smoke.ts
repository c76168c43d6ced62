/**
 * Tries a built m-gpux as a new user would, with nothing but loopback: `deno run -A scripts/smoke.ts COMMAND...`.
 * A release runs this on each platform before it publishes, so it needs no shell, Python or Modal account.
 */
import { deepStrictEqual, match, strictEqual } from "node:assert";
import { once } from "node:events";
import { createServer, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import { join, resolve } from "node:path";
import { freePort } from "../lib/base/ports.ts";
import { VERSION } from "../lib/base/version.ts";
import { sleep } from "../lib/base/waiting.ts";
import { scratchFolder } from "./release/script.ts";

const START_TIMEOUT_MS = 60_000;
const ANSWER = { choices: [{ index: 0, message: { role: "assistant", content: "Hello" }, finish_reason: "stop" }] };

const [program = "m-gpux", ...leadingArgs] = Deno.args;
await using home = await scratchFolder();
await using engine = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, answerAsEngine);

for (const check of [showsItsVersion, plansADeployment, reachesModal, servesARequest]) {
  await check();
  console.log(`${check.name} ... ok`);
}

async function showsItsVersion(): Promise<void> {
  strictEqual((await runToEnd(["--version"])).trim(), `m-gpux ${VERSION}`);
}

async function plansADeployment(): Promise<void> {
  match(await runToEnd(["serve", "deploy", "Qwen/Qwen3-8B", "--gpu", "L4", "--dry-run"]), /gpu = "L4"/);
  await runToEnd(["serve", "deploy", "Qwen/Qwen3-8B", "--gpu", "L4", "--export", "exported"]);
  match(await Deno.readTextFile(join(home.path, "exported", "modal_runner.py")), /import modal/);
}

/** The SDK is the largest part, and loads only for a call. This server refuses every call as Modal does a bad token. */
async function reachesModal(): Promise<void> {
  const modal = createServer().on("stream", (stream: ServerHttp2Stream) => {
    const refusal = { "content-type": "application/grpc", "grpc-status": "16", "grpc-message": "Token not found" };
    stream.resume().on("end", () => stream.respond(refusal, { endStream: true }));
  });
  await once(modal.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(modal.address() as AddressInfo).port}`;
  const env = { MODAL_SERVER_URL: url, MODAL_TOKEN_ID: "ak-smoke", MODAL_TOKEN_SECRET: "as-smoke" };
  match(await runToEnd(["status", "--json"], 1, env).finally(() => modal.close()), /rejected the token/);
}

async function servesARequest(): Promise<void> {
  const { key } = JSON.parse(await runToEnd(["serve", "keys", "create", "--name", "smoke", "--json"]));
  const port = freePort();
  const upstream = `http://127.0.0.1:${engine.addr.port}`;
  await using _server = command(["serve", "local", "--upstream", upstream, "--port", `${port}`], {}, "null").spawn();
  await untilHealthy(`http://127.0.0.1:${port}/health`);

  const ask = (headers: HeadersInit): Promise<Response> =>
    fetch(`http://127.0.0.1:${port}/v1/chat/completions`, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: JSON.stringify({ model: "smoke", messages: [{ role: "user", content: "Hi" }] }),
    });
  strictEqual((await ask({})).status, 401);
  deepStrictEqual(await (await ask({ authorization: `Bearer ${key}` })).json(), ANSWER);
}

function answerAsEngine(request: Request): Response {
  const { pathname } = new URL(request.url);
  if (pathname === "/v1/models") return Response.json({ object: "list", data: [{ id: "smoke", object: "model" }] });
  return pathname === "/v1/chat/completions" ? Response.json(ANSWER) : new Response(null, { status: 404 });
}

function command(args: string[], env: Record<string, string>, stdout: "piped" | "null"): Deno.Command {
  const nowhere = "http://127.0.0.1:1";
  const unset = { MODAL_TOKEN_ID: "", MODAL_TOKEN_SECRET: "", MODAL_PROFILE: "", HF_TOKEN: "" };
  const files = { MGPUX_HOME: join(home.path, "m-gpux"), MODAL_CONFIG_PATH: join(home.path, "modal.toml") };
  return new Deno.Command(/[\\/]/.test(program) ? resolve(program) : program, {
    args: [...leadingArgs, ...args],
    cwd: home.path,
    env: { ...unset, ...files, MODAL_SERVER_URL: nowhere, HF_ENDPOINT: nowhere, ...env },
    stdin: "null",
    stdout,
    stderr: "inherit",
  });
}

async function runToEnd(args: string[], exitCode = 0, env: Record<string, string> = {}): Promise<string> {
  const { code, stdout } = await command(args, env, "piped").output();
  strictEqual(code, exitCode, `m-gpux ${args.join(" ")} exited with ${code}`);
  return new TextDecoder().decode(stdout);
}

async function untilHealthy(url: string): Promise<void> {
  for (const deadline = Date.now() + START_TIMEOUT_MS; Date.now() < deadline; await sleep(100)) {
    if (await fetch(url).then(({ ok }) => ok, () => false)) return;
  }
  throw new Error(`${url} did not become healthy`);
}
