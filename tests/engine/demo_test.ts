import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser, ROOT } from "../support/cli.ts";
import { TEST_CACHE } from "../support/python.ts";
import { onlineEnv, REAL_MODEL, REAL_START_MS } from "../support/real_vllm.ts";
import { checkAgainstEngine, checkCleanStop, engineUrlOf } from "./proxy_checks.ts";

Deno.test("the demo, on the portable engine", async (t) => {
  const cache = join(TEST_CACHE, "m-gpux");
  await using user = await newUser({ ...onlineEnv(), MGPUX_CACHE: cache, OMP_NUM_THREADS: "1" });
  const demo = [Deno.execPath(), "task", "demo", "--port", "0", "--engine", "portable", "--verbose"];
  const process = user.spawn(demo, { cwd: ROOT });
  const [, url] = await process.waitFor(/Still serving.* (http:\S+)\/docs|^✗/m, { timeoutMs: REAL_START_MS });
  assert.ok(url, process.stderr);
  const [key] = process.stdout.match(/sk-mgpux-[0-9a-f]{48}/);
  const engineUrl = engineUrlOf(process);

  async function engineReply(content, max_tokens) {
    const body = JSON.stringify({ model: REAL_MODEL, messages: [{ role: "user", content }], max_tokens });
    const headers = { "content-type": "application/json" };
    const reply = await (await fetch(`${engineUrl}/v1/chat/completions`, { method: "POST", headers, body })).json();
    return reply.choices[0].message.content.trim();
  }

  await t.step("it makes a key, and shows the model's own completion, which the proxy counted", async () => {
    const [, question, shown] = process.stdout.match(/^> (.+)\n([^]+)\n\(\d+ prompt and 32 completion tokens\)/m);
    assert.equal(shown, await engineReply(question, 32));
    assert.equal((await (await fetch(`${url}/stats`)).json()).tokens_completion_total, 32);
    assert.match(process.stderr, /has no chat template[^]*Created the API key "default"/);
    assert.ok(!process.stderr.includes(key));
  });

  await t.step("its curl line, its Python snippet and serve chat all get the model's reply", async () => {
    const expected = await engineReply("Hello!", 64);
    const curl = await user.spawn(["sh", "-c", process.stdout.match(/^curl .*/m)[0]], { stdin: "" }).finished;
    assert.equal(curl.json.choices[0].message.content.trim(), expected);

    // The engine's environment has the `openai` package.
    const [folder] = [...Deno.readDirSync(join(cache, "engines"))].filter(({ isDirectory }) => isDirectory);
    const attempt = (await user.read(join(cache, "engines", folder.name, "ready"))).trim();
    const python = join(cache, "engines", folder.name, attempt, "bin", "python");
    const script = await user.spawn([python, "-"], { stdin: process.stdout.split("# From Python\n")[1] }).finished;
    assert.equal(script.stdout.trim(), expected, script.stderr);

    assert.equal((await user.ok(["serve", "chat"], { stdin: "Hello!\n" })).stdout.trim(), expected);
  });

  await checkAgainstEngine(t, { url, key, engineUrl });

  await t.step("Ctrl-C saves usage and ends the engine", () => checkCleanStop(user, { process, url }, "SIGINT"));
});
