import assert from "node:assert/strict";
import { join } from "node:path";
import { parseSnapshot } from "../../proxy/formats/snapshot.ts";
import { loopbackCertificate } from "../support/certificate.ts";
import { eventually, freePort } from "../support/wait.ts";
import { clientsOf, fakeVllm, isRunning, KEY, QUICK, readUntil, scratchHome, statusOf } from "./harness.ts";

const MAIN = join(import.meta.dirname, "..", "..", "proxy", "main.ts");

async function launch(home, engine, { timings, env } = {}) {
  const path = join(home.path, "config.json");
  await Deno.writeTextFile(path, JSON.stringify({ ...home.config, engine, timings: { ...QUICK, ...timings } }));
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", MAIN, path],
    env,
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  let output = "";
  const collect = async (stream) => {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) output += text;
  };
  const ended = Promise.all([child.status, collect(child.stdout), collect(child.stderr)]).then(([status]) => status);
  const url = await eventually(() => /Listening on (\S+)\n/.exec(output)?.[1], { what: () => output });
  return {
    ...clientsOf(url),
    child,
    ended,
    output: () => output,
    async [Symbol.asyncDispose]() {
      if (isRunning(child.pid)) child.kill("SIGKILL");
      await ended;
    },
  };
}

const engineGone = (vllm) => vllm.starts().every(({ pid, workerPid }) => !isRunning(pid) && !isRunning(workerPid));

Deno.test("SIGTERM drains, saves, and leaves no child or grandchild", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home, { tokenMs: 150 });
  // A proxy for outside traffic must not get the engine's.
  const env = { MGPUX_INSTANCE: "ta-01", HTTP_PROXY: `http://127.0.0.1:${freePort()}`, NO_PROXY: "", no_proxy: "" };
  await using proxy = await launch(home, vllm.engine, { timings: { drainMs: 600_000, saveMs: 600_000 }, env });
  const stream = await proxy.chat({ stream: true });
  proxy.child.kill("SIGTERM");
  assert.match(await stream.text(), /\[DONE\]\n\n$/);

  assert.equal((await proxy.ended).code, 0);
  await eventually(() => engineGone(vllm));
  assert.equal(home.usage()[0].completionTokens, 6);
  assert.equal(parseSnapshot(home.read("metrics")[0]).instance, "ta-01");
  assert.deepEqual(proxy.output().split("\n").filter((line) => !/^(\[m-gpux\]|\(EngineCore|$)/.test(line)), []);
  assert.ok(!proxy.output().includes(KEY));
});

Deno.test("kill -9 keeps the saved usage, and still takes the engine along", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home);
  await using proxy = await launch(home, vllm.engine);
  await readUntil(await proxy.chat({ stream: true }), /\[DONE\]/);
  await eventually(() => home.usage()[0].completionTokens === 6);
  proxy.child.kill("SIGKILL");
  await proxy.ended;
  await eventually(() => engineGone(vllm));
  assert.equal(home.usage()[0].completionTokens, 6);
  assert.equal(parseSnapshot(home.read("metrics")[0]).stoppedAt, null);
});

Deno.test("after a failed start it tells waiting requests and the snapshot why, and exits with 1", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home, { held: true });
  await using proxy = await launch(home, vllm.engine, { timings: { failedLingerMs: 100 } });
  const waiting = proxy.chat();
  await proxy.expectStats({ waiting_requests: 1 });
  vllm.configure({ fail: "gated" });
  assert.match((await (await waiting).json()).error.message, /gated.*HF_TOKEN/);
  assert.equal((await proxy.ended).code, 1);
  assert.equal(parseSnapshot(home.read("metrics")[0]).health.failure.kind, "gated_model");
  assert.match(proxy.output(), /\[m-gpux\] Failed: The model is gated/);
});

Deno.test("GPU figures come from nvidia-smi, and one that hangs holds nothing up", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home);
  const bin = join(home.path, "bin");
  const line = "0, NVIDIA L4, 23034 MiB, 0 MiB, 22560 MiB, [N/A], [N/A], 41, 16.20 W, 72.00 W, [N/A], 8.9, 580.95.05";
  const script = `#!/bin/sh\n[ -e "$0.hang" ] && touch "$0.hung" && exec sleep 600\necho "${line}"\n`;
  await Deno.writeTextFile(join(bin, "nvidia-smi"), script, { mode: 0o755 });
  await using proxy = await launch(home, vllm.engine, { env: { PATH: `${bin}:${Deno.env.get("PATH")}` } });
  await proxy.expectStats({ gpus: [{ name: "NVIDIA L4", memory_used_mib: 0, utilization_percent: null }] });
  const metrics = await (await proxy.get("/metrics", { "x-api-key": KEY })).text();
  assert.match(metrics, /^mgpux_gpu_memory_used_bytes{gpu="0"} 0$/m);
  assert.doesNotMatch(metrics, /gpu_utilization/);

  await Deno.writeTextFile(join(bin, "nvidia-smi.hang"), "");
  await eventually(() => Deno.stat(join(bin, "nvidia-smi.hung")));
  assert.equal(await statusOf(proxy.chat()), 200);
  proxy.child.kill("SIGINT");
  assert.equal((await proxy.ended).code, 0);
});

Deno.test("a bad configuration is one line and exit code 2", async () => {
  await using home = await scratchHome();
  const { code, stderr } = await new Deno.Command(Deno.execPath(), { args: ["run", "-A", MAIN, home.keyFile] })
    .output();
  assert.equal(code, 2);
  assert.match(new TextDecoder().decode(stderr), /^\[m-gpux\] Cannot start .*: the configuration must be an object\n$/);
});

Deno.test("an https upstream is reached only if its certificate is trusted", async () => {
  await using home = await scratchHome();
  const { cert, key } = loopbackCertificate();
  const authority = join(home.path, "authority.pem");
  await Deno.writeTextFile(authority, cert);
  let requests = 0;
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, cert, key, onListen() {} }, ({ method }) => {
    requests++;
    return Response.json({ method });
  });
  const engine = { upstream: `https://127.0.0.1:${server.addr.port}/v1` };
  {
    await using doubting = await launch(home, engine);
    await eventually(() => /Cannot reach https:\S+ \(\w*CERT\w*\)/.test(doubting.output()), {
      what: doubting.output,
    });
    assert.equal(requests, 0);
  }
  await using trusting = await launch(home, engine, { env: { DENO_CERT: authority } });
  for (const _ of ["new", "reused"]) assert.deepEqual(await (await trusting.chat()).json(), { method: "POST" });
});
